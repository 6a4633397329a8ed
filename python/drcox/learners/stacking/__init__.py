"""The parts of a stack: its loss, its weights and its fitted models."""
