"""What a fit gives back: estimates, curves, tests, diagnostics, plots and the report."""
