"""Offline SCG analyses. They are research measures, and no part of the control path."""
