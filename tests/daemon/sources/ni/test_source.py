"""The unmodified nidaqmx against the stand-in driver, with samples released by hand."""

import itertools
import logging

import numpy as np
import pytest
from nidaqmx import constants
from nidaqmx.errors import DaqWarning

from dtvd.daemon.sources.interface import Channel, SourceError, SourceFault

VOLTS = np.random.default_rng(1).uniform(-1, 1, (8, 3000))
TUNING = {
    "transfer_when_not_empty": True,
    "usb_transfer_bytes": 512,
    "usb_transfer_count": 8,
    "wait_mode": "sleep",
}


@pytest.fixture(autouse=True)
def first_block(daq):
    daq.play(VOLTS)
    daq.acquire(4)


@pytest.fixture
def source(make_source):
    source = make_source()
    source.open()
    return source


def failure(call):
    with pytest.raises(SourceError) as caught:
        call()
    assert "\n" not in str(caught.value)
    return caught.value


def test_blocks_continue_each_other_and_stay_intact(daq, source):
    blocks = []
    for _ in range(50):
        blocks.append(source.read())
        daq.acquire(4)
    assert {(b.samples.shape, b.backlog_samples) for b in blocks} == {((2, 4), 0)}
    np.testing.assert_array_equal(np.hstack([b.samples for b in blocks]), VOLTS[:2, :200])


def test_rows_follow_the_settings_in_order_and_unit(daq, make_source):
    source = make_source(
        drive_loopback={"channel": "ai0", "range_v": 10, "terminal_mode": "rse"},
        respiration={"channel": "Dev1/ai2", "terminal_mode": "nrse"},
        scg={"channel": "ai3", "sensitivity_v_per_g": 0.5, "zero_v": 1.5},
        ecg={"channel": "ai7", "sensitivity_v_per_mv": 0.25, "range_v": 2},
    )
    assert source.channels == (
        Channel("ECG", "mV", -8, 8),
        Channel("SCG", "g", -13, 7),
        Channel("RESP", "V", -5, 5),
        Channel("DRIVE", "V", -10, 10),
    )
    source.open()
    volts = VOLTS[:, :4]
    np.testing.assert_allclose(
        source.read().samples, [volts[7] * 4, (volts[3] - 1.5) * 2, volts[2], volts[0]]
    )
    terminal = constants.TerminalConfiguration
    assert daq.calls == [
        f"voltage Dev1/ai7 terminal={terminal.DIFF.value} range=-2..2",
        f"voltage Dev1/ai3 terminal={terminal.DIFF.value} range=-5..5",
        f"voltage Dev1/ai2 terminal={terminal.NRSE.value} range=-5..5",
        f"voltage Dev1/ai0 terminal={terminal.RSE.value} range=-10..10",
        f"clock rate=1000 mode={constants.AcquisitionType.CONTINUOUS.value}",
    ]


def test_an_iepe_sensor_gets_its_current_and_is_scaled_once(daq, make_source):
    source = make_source(scg={"iepe_current_ma": 2, "sensitivity_v_per_g": 0.1})
    source.open()
    np.testing.assert_allclose(source.read().samples[1], VOLTS[1, :4] * 10)
    assert daq.calls[1].endswith(
        f"range=-50..50 excitation={constants.ExcitationSource.INTERNAL.value} current=0.002"
    )


def test_a_slow_consumer_sees_its_backlog_and_drains_it_in_large_reads(daq, source):
    daq.acquire(600)
    blocks = [source.read() for _ in range(4)]
    assert [(b.samples.shape[1], b.backlog_samples) for b in blocks] == [
        (4, 600),
        (250, 350),
        (250, 100),
        (100, 0),
    ]
    np.testing.assert_array_equal(np.hstack([b.samples for b in blocks]), VOLTS[:2, :604])


def test_a_consumer_that_lags_a_whole_buffer_is_told_of_the_loss(daq, source):
    daq.acquire(10_000)
    assert failure(source.read).kind == SourceFault.OVERFLOW


def test_a_silent_stall_ends_the_stream_even_if_samples_return(daq, source):
    source.read()
    assert failure(source.read).kind == SourceFault.STALLED
    daq.acquire(100)
    assert failure(source.read).kind == SourceFault.STALLED


@pytest.mark.parametrize(
    ("code", "kind", "advice"),
    [
        *[(code, SourceFault.UNPLUGGED, "cable") for code in (-88709, -88705, -200045, -201003, -50405)],
        *[(code, SourceFault.RESERVED, "close the program") for code in (-50103, -200022)],
        *[(code, SourceFault.OVERFLOW, "port") for code in (-200361, -200010)],
        *[(code, SourceFault.STALLED, "replug") for code in (-200284, -200474)],
        (-200324, SourceFault.UNPLUGGED, "cable"),
        (-50808, SourceFault.UNPLUGGED, "USB error"),
        (-201388, SourceFault.RESERVED, "has not reserved"),
        (-201420, SourceFault.RESERVED, "another computer"),
        (-200081, SourceFault.COERCED_RATE, "at 1 kHz"),
        (-200279, SourceFault.OVERFLOW, "real-time priority"),
        (-50152, SourceFault.OTHER, "IOMMU"),
        (-123, SourceFault.OTHER, "replug"),
    ],
)
def test_each_driver_error_has_a_kind_and_advice(daq, source, code, kind, advice):
    daq.state.read_code = code
    error = failure(source.read)
    assert error.kind == kind
    assert all(part in str(error) for part in ("Dev1", advice, str(code)))


def test_a_driver_warning_loses_no_samples(daq, source):
    daq.state.read_code = 200015
    with pytest.warns(DaqWarning):
        np.testing.assert_array_equal(source.read().samples, VOLTS[:2, :4])


def test_a_short_read_never_passes_for_samples(daq, source):
    daq.state.short_reads = True
    assert "3 of 4" in str(failure(source.read))


def test_a_replugged_device_works_through_a_fresh_task(daq, source):
    # The stand-in exports no device property, so this also shows that none is needed.
    daq.unplug()
    assert failure(source.read).kind == SourceFault.UNPLUGGED
    source.close()
    assert failure(source.open).kind == SourceFault.UNPLUGGED
    daq.replug()
    source.open()
    np.testing.assert_array_equal(source.read().samples, VOLTS[:2, :4])
    assert (daq.state.starts, daq.state.open_tasks) == (2, 1)


def test_a_reserved_device_opens_once_it_is_free(daq, make_source):
    source = make_source()
    daq.reserve()
    assert failure(source.open).kind == SourceFault.RESERVED
    assert daq.state.open_tasks == 0
    daq.reserve(False)
    source.open()
    assert source.read().samples.shape == (2, 4)


def test_closing_twice_is_harmless_and_ends_reading(source):
    source.close()
    source.close()
    assert "not open" in str(failure(source.read))


@pytest.mark.parametrize("rate_hz", [1651.61, 1024, 999.5, 100])
def test_a_coerced_rate_is_refused_before_the_task_starts(daq, make_source, rate_hz):
    daq.state.reported_hz = rate_hz
    error = failure(make_source().open)
    assert error.kind == SourceFault.COERCED_RATE
    assert all(part in str(error) for part in (f"{rate_hz} Hz", "9234"))
    assert (daq.state.starts, daq.state.open_tasks) == (0, 0)


def read_for(seconds, true_hz, daq, make_source):
    source = make_source(lambda: daq.state.manual_samples / true_hz, block_samples=20)
    source.open()
    while daq.state.manual_samples < seconds * true_hz:
        daq.acquire(20)
        source.read()


@pytest.mark.parametrize("true_hz", [100, 900, 1652, 10_000])
def test_a_rate_that_the_driver_misreports_shows_within_seconds(daq, make_source, true_hz):
    error = failure(lambda: read_for(6, true_hz, daq, make_source))
    assert error.kind == SourceFault.COERCED_RATE
    assert f"about {true_hz} Hz" in str(error)


@pytest.mark.parametrize(("repeats", "rate_hz"), [(2, 500), (10, 100), (500, 2)])
def test_a_module_that_repeats_its_conversions_is_refused(daq, make_source, repeats, rate_hz):
    daq.state.conversion_samples = repeats
    error = failure(lambda: read_for(4, 1000, daq, make_source))
    assert error.kind == SourceFault.COERCED_RATE
    assert f"only {rate_hz} times a second" in str(error)


@pytest.mark.parametrize("noise_steps", [0, 0.15, 0.2, 0.5])
def test_a_flat_or_coarsely_converted_signal_is_not_taken_for_repeats(daq, make_source, noise_steps):
    daq.play(np.rint(np.random.default_rng(0).normal(0, noise_steps, (2, 4000))) / 100)
    read_for(4, 1000, daq, make_source)
    assert daq.state.samples_read >= 4000


def test_a_crystal_within_tolerance_is_accepted(daq, make_source):
    daq.state.reported_hz = 1000.05
    read_for(30, 1000.05, daq, make_source)
    assert daq.state.samples_read >= 30_000


def test_a_backlog_is_not_taken_for_a_wrong_rate(daq, make_source):
    source = make_source(lambda: daq.state.manual_samples / 1000)
    source.open()
    source.read()
    daq.acquire(8000)
    assert source.read().backlog_samples == 7996


def test_a_card_that_starts_but_transfers_nothing_points_to_the_iommu(daq, make_source):
    daq.state.manual_samples = 0
    error = failure(make_source(itertools.count(step=0.3).__next__).open)
    assert error.kind == SourceFault.STALLED
    assert "IOMMU" in str(error)


def test_a_card_that_fails_to_start_points_to_the_iommu(daq, make_source):
    daq.state.start_code = -50152
    assert "IOMMU" in str(failure(make_source().open))


@pytest.mark.parametrize(
    ("settings", "kind", "advice"),
    [
        ({"device": "Dev2"}, SourceFault.UNPLUGGED, "nilsdev"),
        ({"scg": {"channel": "ai31"}}, SourceFault.BAD_SETTING, "`channel`"),
        ({"ecg": {"range_v": 50}}, SourceFault.BAD_SETTING, "range"),
        ({"scg": {"iepe_current_ma": 4}}, SourceFault.BAD_SETTING, "iepe_current_ma"),
    ],
)
def test_a_setting_that_the_device_cannot_meet_is_named(daq, make_source, settings, kind, advice):
    daq.state.lacks_iepe = True
    error = failure(make_source(**settings).open)
    assert error.kind == kind
    assert advice in str(error)
    assert daq.state.open_tasks == 0


def test_a_converter_that_delays_its_samples_is_refused(daq, make_source):
    daq.state.filter_delay_s = 0.04
    assert "by 40 ms" in str(failure(make_source().open))
    daq.state.filter_delay_s = 0.001
    make_source().open()
    assert daq.state.starts == 1


def test_tuning_reaches_the_driver(daq, make_source):
    make_source(tuning=TUNING).open()
    values = [int(call.split("=")[1]) for call in daq.calls if call.startswith("set")]
    not_empty = constants.InputDataTransferCondition.ON_BOARD_MEMORY_NOT_EMPTY.value
    assert values == [not_empty, not_empty, 512, 512, 8, 8, constants.WaitMode.SLEEP.value]


def test_tuning_that_the_device_lacks_is_logged_and_left_out(daq, make_source, caplog):
    daq.state.tuning_code = -200452
    source = make_source(tuning=TUNING)
    source.open()
    assert source.read().samples.shape == (2, 4)
    assert [record.levelno for record in caplog.records] == [logging.WARNING] * len(TUNING)


def test_a_tuning_value_that_the_device_rejects_is_an_error(daq, make_source):
    daq.state.tuning_code = -200077
    assert failure(make_source(tuning=TUNING).open).kind == SourceFault.BAD_SETTING


def test_a_relaxed_read_takes_more_than_a_block(daq, make_source):
    source = make_source()
    daq.acquire(24)
    source.open()
    assert source.read(at_least=20).samples.shape == (2, 20)
