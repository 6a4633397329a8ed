"""From a cohort to a trial whose subjects are censored when they leave their strategy."""
