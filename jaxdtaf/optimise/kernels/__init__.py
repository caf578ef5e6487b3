"""The objective, and the compiled steps that lower it for a batch of starts."""
