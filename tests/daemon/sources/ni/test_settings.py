import pytest
from pydantic import ValidationError

from dtvd.daemon.sources.ni.settings import DaqSettings, DaqTuning, EcgInput, ScgInput, VoltageInput


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"blok_samples": 4}, "blok_samples"),
        ({"block_samples": 0}, "block_samples"),
        ({"block_samples": 21}, "block_samples"),
        ({"read_timeout_ms": 10_000}, "read_timeout_ms"),
        ({"device": "Dev1/ai0,Dev1"}, "device"),
        ({"ecg": {"range_v": float("nan")}}, "ecg.range_v"),
        ({"ecg": {"sensitivity_v_per_mv": 0}}, "ecg.sensitivity_v_per_mv"),
        ({"ecg": {"channel": "ai0:3"}}, "ecg.channel"),
        ({"ecg": {"channel": "ai01"}}, "ecg.channel"),
        ({"ecg": {"iepe_current_ma": 2}}, "ecg.iepe_current_ma"),  # never a current towards the patient
        ({"scg": {"terminal_mode": "default"}}, "scg.terminal_mode"),
        ({"scg": {"iepe_current_ma": 2, "zero_v": 1}}, "zero_v"),
        ({"respiration": {}}, "respiration.channel"),
        ({"scg": {"channel": "ai0"}}, "ecg and scg are both on Dev1/ai0"),
        ({"drive_loopback": {"channel": "dev1/ai1"}}, "scg and drive_loopback are both on"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, named):
    with pytest.raises(ValidationError, match=named):
        DaqSettings(**settings)


def test_two_modules_may_use_the_same_input_number():
    settings = DaqSettings(device="cDAQ1Mod1", scg={"channel": "cDAQ1Mod2/ai0"})
    channels = [settings.physical_channel(wiring) for wiring in settings.inputs().values()]
    assert channels == ["cDAQ1Mod1/ai0", "cDAQ1Mod2/ai0"]


@pytest.mark.parametrize("section", [DaqSettings, DaqTuning, EcgInput, ScgInput, VoltageInput])
def test_every_setting_is_described(section):
    assert all(field.description for field in section.model_fields.values())
