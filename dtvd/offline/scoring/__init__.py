"""Scores replay results against reference labels. docs/scoring.md defines every figure."""
