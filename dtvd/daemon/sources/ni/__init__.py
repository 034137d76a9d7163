"""The NI DAQ."""
