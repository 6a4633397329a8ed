"""Simulated trials, and studies of estimators on them."""

from drcox.simulation.cohort import cohort_risk, cohort_tables, treatment_cohort
from drcox.simulation.designs import paper_trial
from drcox.simulation.studies import study
from drcox.simulation.switching import switching_trial

__all__ = ["cohort_risk", "cohort_tables", "paper_trial", "study", "switching_trial", "treatment_cohort"]
