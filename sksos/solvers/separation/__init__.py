"""The directions of independent sources, from whitened rows.

`rotation` gives a start, `likelihood` is for as many sources as sensors, `covariances` for
noise and for more sources, and `lines` for sparse sources in few sensors.
"""
