"""Every feature as an axis, and what must hold wherever they meet."""
