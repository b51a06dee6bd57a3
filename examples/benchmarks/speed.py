"""Time, memory and success beside the peers, and beside the hardware's limit."""

from functools import partial

import methods
import numpy as np
from measure import count, peak_megabytes, row, seconds, table, timed

from sksos import PlantedSparseVector, SpikedTensorPCA, datasets
from sksos.linalg.partial_trace import DecompositionOperator
from sksos.metrics import match_components


def race(work, problems, least_cosine, entrants):
    """Time each method on each problem; the first method is ours."""
    ours = None
    for name, method in entrants.items():
        times, cosines = [], []
        for seed, (X, truth, *_) in enumerate(problems):
            elapsed, found = timed(method, X, seed)
            times.append(elapsed)
            cosines.append(match_components(truth, found).cosines.min())
        ours = ours or np.median(times)
        # An iterative peer allocates as much in two iterations as in a thousand.
        brief = {"max_iter": 2} if name.endswith(("parafac", "cp_als", "FastICA")) else {}
        memory = peak_megabytes(partial(method, problems[0][0], 0, **brief))
        row(
            work,
            name,
            seconds(np.median(times)),
            f"{memory:.1f} MB",
            count([cosine > least_cosine for cosine in cosines]),
            f"{max(1 - np.median(cosines), 0):.0e}",
            f"{np.median(times) / ours:.1f}×",
        )


def against_peers(quick):
    columns = "work", "method", "time", "peak memory", "success", "1 − cosine", "time ÷ ours"
    table("Against the peers (medians over seeds; worst component's cosine)", *columns)
    for d, n, n_seeds in [(20, 40, 3)] if quick else [(50, 184, 5), (100, 464, 3)]:
        problems = [
            datasets.make_overcomplete_tensor(d, n, random_state=s) for s in range(n_seeds)
        ]
        entrants = {
            "sksos": partial(methods.decomposition, rank=n),
            "pyttb cp_als": partial(methods.pyttb_als, rank=n),
            "TensorLy parafac": partial(methods.tensorly_als, rank=n),
        }
        race(f"decomposition ({d}, {n})", problems, 0.9999, entrants)

    d, seeds = (70, range(2)) if quick else (200, range(5))
    problems = [datasets.make_spiked_tensor(d, symmetric=True, random_state=s) for s in seeds]
    entrants = {
        "sksos": methods.tensor_pca,
        "TensorLy parafac": methods.tensorly_als,
        "TensorLy SVD-started parafac": partial(methods.tensorly_als, init="svd"),
        "TensorLy symmetric_power_iteration": methods.tensorly_power,
    }
    race(f"tensor PCA, d = {d}", problems, 0.9, entrants)

    n, d = (3000, 30) if quick else (10_000, 100)
    problems = [datasets.make_planted_sparse_vector(n, d, random_state=s) for s in seeds]
    entrants = {
        "sksos": methods.sparse_vector,
        "FastICA": methods.fastica,
        "FastICA, one unit": methods.fastica_one_unit,
    }
    race(f"sparse vector, {n:,} × {d}", problems, 0.99, entrants)

    make = partial(datasets.make_planted_sparse_vector, 2 * n, d, sparsity=0.2, n_vectors=d)
    entrants = {
        "sksos": partial(methods.sparse_vector, n_components=d),
        "FastICA": methods.fastica,
    }
    race(
        f"all {d} sparse vectors, {2 * n:,} × {d}",
        [make(random_state=s) for s in seeds],
        0.99,
        entrants,
    )

    for d, n in [(8, 15)] if quick else [(10, 30), (20, 133)]:
        make = partial(datasets.make_overcomplete_tensor, d, n, order=4)
        entrants = {
            "sksos": partial(methods.decomposition, rank=n, order=4),
            "TensorLy parafac": partial(methods.tensorly_als, rank=n),
        }
        race(f"order 4 ({d}, {n})", [make(random_state=s) for s in seeds[:3]], 0.9999, entrants)


def beside(work, ours, limit_name, limit, repeats=15):
    """Time two calls in turn, so that both meet the same load."""
    times = np.median([[timed(ours)[0], timed(limit)[0]] for _ in range(repeats)], axis=0)
    memory = f"{peak_megabytes(ours):.0f} MB"
    row(
        work,
        seconds(times[0]),
        memory,
        limit_name,
        seconds(times[1]),
        f"{times[0] / times[1]:.2f}×",
    )


def against_hardware(quick):
    table(
        "Against the hardware (medians)",
        "work",
        "time",
        "peak memory",
        "limit",
        "time",
        "ratio",
    )
    rng = np.random.default_rng(0)
    d = 50 if quick else 100
    tensor = datasets.make_overcomplete_tensor(d, d, random_state=0)[0]
    operator, other = DecompositionOperator(tensor, rng.standard_normal(d)), tensor.copy()
    V = rng.standard_normal((d, d))
    beside(
        f"one product with RMR, d = {d}",
        lambda: operator @ V.ravel(),
        "two GEMMs",
        lambda: (tensor.reshape(-1, d) @ V).reshape(d, -1) @ other.reshape(d, -1).T,
        repeats=100,
    )

    size = 200 if quick else 400
    spiked, (spike,) = datasets.make_spiked_tensor(size, random_state=0)
    beside(
        f"tensor PCA, refine=False, d = {size}",
        lambda: SpikedTensorPCA(refine=False).fit(spiked),
        "one GEMV",
        lambda: spiked.reshape(-1, size) @ spike,
    )

    X, _ = datasets.make_planted_sparse_vector(
        50_000 if quick else 400_000, 100, random_state=0
    )
    for refine in False, True:
        fit = partial(PlantedSparseVector(refine=refine).fit, X)
        beside(f"sparse vector, {refine=}, {len(X):,} × 100", fit, "X.T @ X", lambda: X.T @ X)

    d, n = (12, 40) if quick else (40, 500)
    signs = np.resize([1, -1], n)
    quartic = datasets.make_overcomplete_tensor(d, n, weights=signs, order=4, random_state=0)[0]
    matrix = np.cov(rng.standard_normal((d * (d + 1) // 2, 1000)))
    fit = partial(methods.decomposition, quartic, 0, "auto", order=4)
    name = f"eigh, {len(matrix)} × {len(matrix)}"
    beside(
        f"order 4 ({d}, {n}), rank found", fit, name, lambda: np.linalg.eigh(matrix), repeats=5
    )


def run(quick):
    against_hardware(quick)
    against_peers(quick)
