"""The bedside page and the session report."""
