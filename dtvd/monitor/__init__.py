"""The bedside page."""
