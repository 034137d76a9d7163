"""A simulated patient, DAQ and vibrator with known truth. Imports nothing from dtvd."""
