"""Fitting a model of the transmitter to what was sent and what was recorded."""
