"""What dtvd itself stores of a live run."""
