"""Whether to believe a fit: the doubts that every fit raises, and the diagnostics that are asked for."""
