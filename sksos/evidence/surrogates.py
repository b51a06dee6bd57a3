"""Gaussian rows that depend on each other as the rows of a table do."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sksos._types import Array


def surrogates(rows: Array) -> Callable[[np.random.Generator], Array]:
    """Return a way to draw them, with the table's spectrum and its repeated rows.

    A repeated row is one observation, and no spectrum can say so: shifted phases would turn it
    into several. So only the distinct rows are drawn, and each is repeated where it was.
    """
    keys = np.ascontiguousarray(rows + 0.0).view(f"V{rows[0].nbytes}").ravel()
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    spectrum = np.fft.rfft(rows[firsts[order]], axis=0)
    return partial(_draw, spectrum, len(firsts), np.argsort(order)[copies])


def _draw(spectrum: Array, n_rows: int, copies: Array, rng: np.random.Generator) -> Array:
    """Give each frequency one random phase, which all columns share."""
    phases = np.exp(2j * np.pi * rng.random(len(spectrum)))
    real = [0, -1] if n_rows % 2 == 0 else [0]
    phases[real] = np.sign(phases[real].real)
    return np.fft.irfft(spectrum * phases[:, None], n_rows, axis=0)[copies]
