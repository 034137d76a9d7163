"""Readers for users' files, and the session format."""
