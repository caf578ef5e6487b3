"""The link: what is sent, what receives it, their timing, and what Doppler does to an echo."""
