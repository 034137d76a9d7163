"""The bedside service around the core."""
