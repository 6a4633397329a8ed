"""From any kind of table to columns of numbers, labels or dates."""
