"""What a learner is fitted to, and the scales of time that several of them share."""
