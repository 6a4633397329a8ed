"""Parametric curves that go on past the end of follow-up."""
