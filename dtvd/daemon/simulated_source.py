"""The simulated patient as the daemon's source."""

from dtvd.recordings.writing import Channel
from simulators.daq import ECG_RANGE_MV, SCG_RANGE_M_S2

SIMULATED_CHANNELS = (
    Channel("ECG", "mV", -ECG_RANGE_MV, ECG_RANGE_MV),
    Channel("SCG", "m/s^2", -SCG_RANGE_M_S2, SCG_RANGE_M_S2),
    Channel("RESP", "V", -5.0, 5.0),
)
