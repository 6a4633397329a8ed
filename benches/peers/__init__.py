"""One adapter for each peer. Each returns seconds, and what the peer estimated."""
