"""The simulation studies behind the docs. Each keeps its replicates in benches/runs and resumes from there."""
