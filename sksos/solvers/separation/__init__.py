"""The directions of independent sources, from whitened rows.

`likelihood` is for as many sources as sensors, `lags` for those of them that look Gaussian,
`joint` for noise and for more sources, and `lines` for sparse sources in few sensors.
"""
