"""A path in, a table out; and text out to a path. It knows nothing of survival."""
