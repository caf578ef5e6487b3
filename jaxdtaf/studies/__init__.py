"""Studies: many runs from one configuration, and their tables and figures."""
