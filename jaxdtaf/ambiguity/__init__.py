"""The ambiguity function: its kernels, its proven peak, and the metrics built on them."""
