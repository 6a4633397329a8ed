"""Columns of times, brought to one clock and held against the follow-up."""
