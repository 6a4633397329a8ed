"""Simulated trials, and studies of estimators on them."""

from drcox.simulation.designs import paper_trial
from drcox.simulation.studies import study
from drcox.simulation.switching import switching_trial

__all__ = ["paper_trial", "study", "switching_trial"]
