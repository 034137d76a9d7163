"""Where the daemon's samples come from: an NI DAQ, a simulated patient or a recording."""
