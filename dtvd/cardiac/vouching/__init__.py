"""Checks that R is the ventricle's contraction, on the ECG's own form and on the heart sounds."""
