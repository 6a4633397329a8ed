"""Gathering the tables that a printout, a plot or the report shows."""
