"""A solution in, tables out: curves, tests, diagnostics and doubts."""
