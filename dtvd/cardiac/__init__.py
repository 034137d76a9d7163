"""What the heart did: QRS, rhythm, signal quality, valve closures, calibration. Pure and causal."""
