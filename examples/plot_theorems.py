"""The paper's three theorems: accuracy against each scaled parameter, at three sizes.

Each algorithm runs as the paper states it, with no refinement. Curves that coincide show that
the theorem's scaling already holds. The benchmark ``theorems`` has twice these sizes.
"""

import time
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sksos.datasets import make_planted_sparse_vector
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.linalg.partial_trace import SparseVectorOperator
from sksos.spectral import spectral_components, streaming_spike

ATTEMPTS = 12


def sparse_vector(n, sparsity, rng):
    """Return the cosine and the seconds, for d = √n / 2."""
    X, (planted,) = make_planted_sparse_vector(
        n, round(n**0.5 / 2), sparsity=sparsity, random_state=rng
    )
    basis = np.linalg.qr(X)[0]
    start = time.process_time()
    _, (top,) = top_eigenpairs(SparseVectorOperator(basis), tol=1e-3, random_state=rng)
    return abs(basis @ top @ planted), time.process_time() - start


def decomposition(dim, load, rng):
    """Return the median cosine of the kept vectors, and the seconds of one attempt.

    The number n of components is such that ``n^1.5 / d²`` is `load`.
    """
    count = round((load * dim**2) ** (2 / 3))
    rows = rng.standard_normal((count, dim))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    tensor = np.einsum("ri,rj,rk->ijk", rows, rows, rows, optimize=True)
    start = time.process_time()
    # So few attempts cannot find all components, which is not the aim here.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = spectral_components(tensor, count, max_attempts=ATTEMPTS, random_state=rng)
    seconds = (time.process_time() - start) / ATTEMPTS
    return np.median((found @ rows.T).max(axis=1)) if len(found) else 0.0, seconds


def spike(dim, inverse_strength, rng):
    """Return the cosine and the seconds, for ``τ = d^0.75 / inverse_strength``."""
    truth = rng.standard_normal(dim)
    truth /= np.linalg.norm(truth)
    tensor = rng.standard_normal((dim,) * 3)
    for entry, matrix in zip(truth, tensor, strict=True):
        matrix += dim**0.75 / inverse_strength * entry * np.outer(truth, truth)
    start = time.process_time()
    found = streaming_spike(tensor)
    return found @ truth, time.process_time() - start


#: The experiment, the name of its size and three sizes, the scaled parameter and its values,
#: and the exponent of the size in the paper's running time.
THEOREMS = {
    "sparse vector": (
        sparse_vector,
        "n",
        (4000, 16_000, 64_000),
        "ε",
        (0.1, 0.3, 0.5, 0.7),
        1.5,
    ),
    "decomposition": (decomposition, "d", (20, 35, 60), "n^1.5 / d²", (0.1, 0.2, 0.4, 0.8), 4),
    "spike": (spike, "d", (60, 120, 240), "d^0.75 / τ", (0.25, 0.5, 0.75, 1), 3),
}


def measure(name, n_seeds, shrink=1):
    """Return the sizes, and the median cosines and seconds, both (n_sizes, n_values)."""
    experiment, _, sizes, _, values, _ = THEOREMS[name]
    sizes = [size // shrink for size in sizes]
    results = [
        [
            [experiment(size, value, np.random.default_rng(seed)) for seed in range(n_seeds)]
            for value in values
        ]
        for size in sizes
    ]
    return sizes, *np.moveaxis(np.median(results, axis=2), -1, 0)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
    for ax, (name, (_, size_name, _, parameter, values, _)) in zip(
        axes, THEOREMS.items(), strict=True
    ):
        sizes, cosines, _ = measure(name, n_seeds=5, shrink=2)
        for size, of_size, marker in zip(sizes, cosines, "os^", strict=True):
            ax.plot(values, of_size, marker=marker, label=f"{size_name} = {size:,}")
        ax.set(title=name, xlabel=parameter, ylim=(0, 1.03))
        ax.legend(loc="lower left", frameon=False)
    axes[0].set_ylabel("median cosine with the truth")
    figure.savefig("plot_theorems.png")
