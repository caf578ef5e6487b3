"""The gradient method: a smooth objective, a batched search, and a second-order polish."""
