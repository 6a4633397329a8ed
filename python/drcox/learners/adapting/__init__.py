"""What it takes to drive another library's estimator, or a user's own learner."""
