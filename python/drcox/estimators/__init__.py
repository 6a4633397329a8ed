"""Frozen settings, and the way from data to a result."""
