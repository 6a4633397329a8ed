"""The estimators, and the cross-fitting that they share."""
