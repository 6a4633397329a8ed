"""One adapter for each peer. Those that run in another process, or fit slowly, time themselves."""
