"""What lies between a code or a file's samples and the waveform that is proven."""
