"""From chips to the samples that are sent, and from a user's samples to a continuous waveform."""
