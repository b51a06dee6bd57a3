"""Stacks of sample covariances, beside Pham's joint diagonalisation."""

import numpy as np
from measure import row, table, timed
from pyriemann.geometry.ajd import ajd_pham

from sksos import MatrixStackDecomposition
from sksos.metrics import match_components


def wishart_stack(seed, tidy):
    """As many sources as channels; unless `tidy`, in unlike units, with a few bad trials."""
    rng = np.random.default_rng(seed)
    d, count = rng.integers(5, 31), rng.integers(30, 150)
    length, mixing = d * rng.integers(5, 40), rng.standard_normal((d, d))
    gains = np.exp(rng.uniform(0.2, 0.8) * rng.standard_normal((count, 1, d)))
    trials, units = gains * rng.standard_normal((count, length, d)) @ mixing, np.ones(d)
    if not tidy:
        for bad in rng.choice(count, rng.integers(1, 5)):
            trials[bad] += 10 * rng.standard_normal((length, d)) @ rng.standard_normal((d, d))
        units = 10 ** rng.uniform(-2, 2, d)
    return trials.swapaxes(1, 2) @ trials * np.outer(units, units) / length, mixing, units


def run(quick):
    seeds = range(3 if quick else 100)
    columns = "cosine", "Pham's", "worse by 0.02", "time ÷ Pham's", "automatic rank within one"
    table("Random stacks of 5 to 30 channels", "trials", *columns)
    for name, tidy in ("clean", True), ("unlike units, some bad", False):
        results = []
        for seed in seeds:
            X, mixing, units = wishart_stack(seed, tidy)
            ours, model = timed(MatrixStackDecomposition(len(mixing), random_state=0).fit, X)
            theirs, (filters, _) = timed(ajd_pham, X)
            found = model.components_, np.linalg.inv(filters).T
            cosines = [match_components(mixing, C / units).cosines.mean() for C in found]
            rank = MatrixStackDecomposition(random_state=0).fit(X).n_components_
            results.append([*cosines, ours / theirs, abs(rank - len(mixing)) <= 1])
        ours, theirs, ratios, counted = np.transpose(results)
        shares = (f"{np.mean(x):.0%}" for x in (ours < theirs - 0.02, counted))
        means = f"{ours.mean():.4f}", f"{theirs.mean():.4f}"
        row(name, *means, next(shares), f"{np.median(ratios):.2f}", next(shares))
