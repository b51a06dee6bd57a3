"""How unusual a row's codes are, and the limit beyond which it is flagged."""

from scipy.special import chdtri

from sksos._types import Array, Data

# The share of Gaussian rows that is flagged: a fiftieth of outliers as rare as one in 200.
FALSE_ALARMS = 1e-4
# Whatever their law, one new row in n + 1 lies beyond the farthest of n. From this many rows
# that is rare enough to be a limit, and where tails are light it is the tighter one.
ENOUGH_ROWS = 250


def usualness(codes: Data, weights: Array, planes: bool) -> Data:
    """Return minus the length of each row's weighted codes, or for `planes` the least size."""
    codes = codes * weights.astype(codes.dtype)
    return -abs(codes).min(axis=1) if planes else -((codes * codes).sum(axis=1) ** 0.5)


def usual_limit(spread: float, peak: float, count: int, n_rows: int, dim: int) -> float:
    """Return the least `usualness` of `count` codes with this usual spread and largest size."""
    # A search narrows its own rows, by up to the least singular value of Gaussian ones.
    spread /= max(1 - (dim / n_rows) ** 0.5, 1 / n_rows)
    if n_rows >= ENOUGH_ROWS:
        spread = min(spread, 0.999 * peak / chdtri(1, FALSE_ALARMS) ** 0.5)
    return float(-spread * chdtri(count, FALSE_ALARMS) ** 0.5)
