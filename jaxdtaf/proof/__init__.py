"""The proof of a level over a continuous interval, and the metrics that it gives."""
