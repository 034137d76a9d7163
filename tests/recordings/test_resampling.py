import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtvd.recordings.resampling import Resampler

RATES_HZ = [100, 249.89, 256, 360, 500, 1000, 1000.02, 1024, 1651.6129, 2000, 5000, 44_100]
NOISE = np.random.default_rng(2).normal(size=1500)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_a_ramp_of_time_comes_out_as_time(rate_hz):
    output = Resampler(rate_hz).push(np.arange(200_000) * 1000 / rate_hz)
    # The first two see the edge of the filter.
    np.testing.assert_allclose(output[2:], np.arange(2, len(output)), atol=1e-6, rtol=0)
    assert len(output) == pytest.approx(200_000 * 1000 / rate_hz, abs=10)


@pytest.mark.long
@given(st.sampled_from(RATES_HZ), st.lists(st.integers(0, len(NOISE)), max_size=30))
def test_cutting_the_input_changes_nothing(rate_hz, cuts):
    resampler = Resampler(rate_hz)
    pieces = [resampler.push(piece) for piece in np.split(NOISE, sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate(pieces), Resampler(rate_hz).push(NOISE))


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_the_stated_lookahead_is_enough(rate_hz):
    resampler = Resampler(rate_hz)
    released = np.cumsum([len(resampler.push(sample)) for sample in NOISE[:, None]])
    completing_input = np.searchsorted(released, np.arange(released[-1]), side="right")
    waited_ms = completing_input * 1000 / rate_hz - np.arange(released[-1])
    assert waited_ms.max() <= resampler.lookahead_ms + 1e-9


@pytest.mark.parametrize(
    ("rate_hz", "expected_ms"), [(1000, 0), (500, 1), (256, 3.875), (2000, 0.5), (5000, 0.8)]
)
def test_the_lookahead_is_small(rate_hz, expected_ms):
    assert Resampler(rate_hz).lookahead_ms == pytest.approx(expected_ms)


@pytest.mark.parametrize(("rate_hz", "missing_ms"), [(250, range(397, 404)), (1000, [100]), (5000, [20])])
def test_a_missing_sample_stays_local(rate_hz, missing_ms):
    samples = NOISE.copy()
    samples[100] = np.nan
    assert np.flatnonzero(np.isnan(Resampler(rate_hz).push(samples))).tolist() == list(missing_ms)


@pytest.mark.parametrize("rate_hz", [2000, 2048, 5000, 44_100])
def test_the_hearts_band_passes_and_what_would_fold_onto_it_does_not(rate_hz):
    def gain(frequency_hz):
        tone = np.sin(2 * np.pi * frequency_hz * np.arange(rate_hz) / rate_hz)
        return Resampler(rate_hz).push(tone)[10:].std() * np.sqrt(2)

    assert gain(90) > 0.96
    assert gain(910) < 0.03
