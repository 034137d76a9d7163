"""The printed report of a session or a replay."""
