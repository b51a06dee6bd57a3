"""Gaussian rows that depend on each other as the rows of a table do."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.fft import dct, idct

from sksos._types import Array

# Whitened rows that agree to this step in every column are copies of one observation.
STEP = 1e-3


def surrogates(rows: Array) -> Callable[[np.random.Generator], Array]:
    """Return a way to draw them, with the table's spectrum and its repeated rows.

    A repeated row is one observation, and no spectrum can say so: new signs would turn it into
    several. So only the distinct rows are drawn, and each is repeated where it was.
    """
    # In fewer dimensions than three, rows come that close by chance.
    cells = np.rint(rows / STEP) if rows.shape[1] > 2 else rows
    keys = np.ascontiguousarray(cells + 0.0).view(f"V{rows[0].nbytes}").ravel()
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    # A Fourier transform would take the gap between the ends of a drift for noise.
    spectrum = dct(rows[firsts[order]], axis=0, norm="ortho")
    return partial(_draw, spectrum, np.argsort(order)[copies])


def _draw(spectrum: Array, copies: Array, rng: np.random.Generator) -> Array:
    """Give each cosine one random sign, which all columns share."""
    signs = rng.choice([-1.0, 1.0], (len(spectrum), 1))
    return idct(spectrum * signs, axis=0, norm="ortho")[copies]
