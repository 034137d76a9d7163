"""The test of a rig, before a patient is on it."""
