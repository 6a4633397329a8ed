"""Learners of a chance: of an arm, or of being censored at a moment."""
