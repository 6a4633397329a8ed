"""The contents of a printout, a plot or the report: its figures and tables, gathered from a fit."""
