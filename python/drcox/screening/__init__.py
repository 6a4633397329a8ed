"""Many exposures in, a table of score tests out."""
