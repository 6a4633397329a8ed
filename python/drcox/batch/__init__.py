"""Many fits at once. They run on the core's threads, or on joblib."""
