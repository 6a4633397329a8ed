"""Dropouts who fail δ times as fast, and the δ at which a conclusion changes."""
