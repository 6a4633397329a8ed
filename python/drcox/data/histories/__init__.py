"""Values that change: one variable as a track, and all of them as a table of episodes."""
