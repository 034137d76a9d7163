"""The serial protocol, link and firmware of the vibrator. Knows nothing of hearts."""
