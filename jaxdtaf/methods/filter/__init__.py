"""The best receive filter for a given code: by a dense cone program, or by FFTs alone."""
