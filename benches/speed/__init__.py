"""Speed and memory. Each function yields rows of: work, drcox, peer, ratio, accuracy."""
