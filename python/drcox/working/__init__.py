"""Subjects in, curves out: folds, cross-fitting, grids, floors and propensities."""
