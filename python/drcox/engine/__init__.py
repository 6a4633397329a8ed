"""Curves in; the process, the equation and its solution out. It knows no learner."""
