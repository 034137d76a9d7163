"""Four offline studies of the SCG. `dtvd.analysis.api` is their public surface."""
