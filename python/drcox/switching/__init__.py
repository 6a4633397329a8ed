"""Switching, by a model of time: a trial in, the times had nobody switched out."""
