"""Simulated trials, and studies of estimators on them."""

from drcox.simulation.designs import paper_trial
from drcox.simulation.studies import study

__all__ = ["paper_trial", "study"]
