"""The bench: what a transmitter really sends, from a recording of its pulses."""
