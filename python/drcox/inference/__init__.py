"""A solution in, tables out: curves, tests, checks and diagnostics."""
