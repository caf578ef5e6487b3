"""What the methods share: the objective and its kernels, the search for minima, and the polish."""
