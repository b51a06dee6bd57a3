"""The directions of independent sources, from whitened rows or from their covariances.

`likelihood` is for as many sources as sensors, by their `scores` or their `powers`. `lags` is
for those with a past, `joint` for noise and for more, and `lines` for sparse ones.
"""
