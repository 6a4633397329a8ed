"""Whether to believe a fit: the checks that run with every fit, and the diagnostics that are asked for."""
