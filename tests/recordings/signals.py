"""Two short signals at 1 kHz in which every shift of one sample shows."""

import numpy as np

SIGNALS = ECG, SCG = np.random.default_rng(5).normal(size=(2, 600)).round(3)


def assert_same(found, expected=SIGNALS):
    np.testing.assert_allclose(found, expected, atol=1e-3)


def joined(gap_samples, at=400):
    """The signals with a pause in them."""
    return np.insert(SIGNALS, [at] * gap_samples, np.nan, axis=1)


def whole(recording):
    return np.hstack(list(recording.signals()))
