"""Simulated trials, and studies of estimators on them."""

from drcox.simulation.designs import paper_trial

__all__ = ["paper_trial"]
