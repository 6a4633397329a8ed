"""From a user's table to validated, encoded rows."""
