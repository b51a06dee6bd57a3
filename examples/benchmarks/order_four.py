"""Order 4: the range on tensors, and samples beside FastICA and Picard."""

from functools import partial

import methods
import numpy as np
from measure import count, row, table, trials
from success import range_row

from sksos.datasets import make_spiked_tensor, make_symmetric_mixture


def tensors(quick):
    table("Order 4, defaults: every component matched", "(d, n)", "case", "seeds", "time")
    sizes = [(10, 30, 20), (20, 133, 20), (20, 168, 20), (30, 300, 20), (40, 500, 3)]
    sizes += [(20, n, 3) for n in (300, 350, 380)]
    for d, n, n_seeds in [(8, 15, 1)] if quick else sizes:
        for case in "rank given", "both signs, rank found":
            range_row(d, n, case, n_seeds, order=4)
    if not quick:
        range_row(20, 100, "both signs, 1% noise, rank found", 10, order=4)

    d, n_seeds = (8, 2) if quick else (20, 20)
    entrants = {
        "refine=False": partial(methods.tensor_pca, order=4, refine=False),
        "default": partial(methods.tensor_pca, order=4),
        "TensorLy SVD-started parafac": partial(methods.tensorly_als, init="svd"),
    }
    table(f"Tensor PCA of order 4, d = {d}: seeds above cosine 0.8", "τ ÷ d", *entrants)
    for strength in 1, 0.5, 0.35:
        make = partial(make_spiked_tensor, d, strength=strength * d, symmetric=True, order=4)
        row(
            strength,
            *(count(trials(make, m, n_seeds)[1][:, 0] > 0.8) for m in entrants.values()),
        )


def samples(quick):
    n_rows, n_seeds = (20_000, 1) if quick else (200_000, 5)
    entrants = {
        "sksos": partial(methods.decomposition, order=4),
        "FastICA": methods.fastica_mixing,
        "Picard": methods.picard_mixing,
    }
    title = f"Samples, {n_rows:,} rows: worst angle in the median seed (time)"
    table(title, "sources", "sensors", "noise", *entrants)
    cases = [("both", 1, 6, 6, noise) for noise in (0, 0.3)]
    if not quick:
        cases += [("laplace", 1, 10, 10, noise) for noise in (0, 0.3)]
        cases += [("laplace", 1, 20, 10, 0), ("laplace", 1, 20, 10, 0.3)]
        cases += [("uniform", 1, 30, 15, 0), ("laplace", 0.1, 100, 20, 0)]
    for kind, activity, n, d, noise in cases:
        make = partial(
            make_symmetric_mixture, n_rows, d, n, kind=kind, activity=activity, noise=noise
        )
        cells = []
        for name, method in entrants.items():
            if n > d and name != "sksos":  # they return at most one direction for each sensor
                cells.append("too many")
                continue
            time, cosines = trials(make, partial(method, rank=n), n_seeds)
            cells.append(
                f"{np.degrees(np.arccos(np.median(cosines.min(axis=1)))):.1f}° ({time})"
            )
        row(f"{n} {kind}" + f", {activity:.0%} active" * (activity < 1), d, noise, *cells)


def run(quick):
    tensors(quick)
    samples(quick)
