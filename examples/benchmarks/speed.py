"""Time, memory and success beside the peers, and beside the hardware's limit."""

from functools import partial

import methods
import numpy as np
from largest import spiked_tensor
from measure import count, peak_megabytes, pick, row, seconds, table, timed
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, eigsh

from sksos import PlantedSparseVector, SpikedTensorPCA, datasets
from sksos.linalg.partial_trace import DecompositionOperator
from sksos.linalg.threads import one_scipy_thread
from sksos.metrics import match_components
from sksos.refine.curvature import definite_inverse


def race(work, problems, least_cosine, entrants, size):
    """Time each method on each problem; the first method is ours.

    Measuring the memory takes another run, so that of the peers needs the size "full".
    """
    ours = None
    for name, method in entrants.items():
        times, cosines = [], []
        for seed, (X, truth, *_) in enumerate(problems):
            elapsed, found = timed(method, X, seed)
            times.append(elapsed)
            cosines.append(match_components(truth, found).cosines.min())
        ours = ours or np.median(times)
        memory = "-"
        if name == "sksos" or size == "full":
            # An iterative peer allocates as much in two iterations as in a thousand.
            brief = {"max_iter": 2} if name.endswith(("parafac", "cp_als", "FastICA")) else {}
            memory = f"{peak_megabytes(partial(method, problems[0][0], 0, **brief)):.1f} MB"
        row(
            work,
            name,
            seconds(np.median(times)),
            memory,
            count([cosine > least_cosine for cosine in cosines]),
            f"{max(1 - np.median(cosines), 0):.0e}",
            f"{np.median(times) / ours:.1f}×",
        )


def seeded(n_seeds, make, *args, **options):
    return [make(*args, random_state=seed, **options) for seed in range(n_seeds)]


def against_peers(size):
    columns = "work", "method", "time", "peak memory", "success", "1 − cosine", "time ÷ ours"
    table("Against the peers (medians over seeds; worst component's cosine)", *columns)
    full = [(50, 184, 5), (100, 464, 3)]
    for d, n, n_seeds in pick(size, [(20, 40, 2)], [(50, 184, 3)], full):
        problems = seeded(n_seeds, datasets.make_overcomplete_tensor, d, n)
        entrants = {
            "sksos": partial(methods.decomposition, rank=n),
            "pyttb cp_als": partial(methods.pyttb_als, rank=n),
            "TensorLy parafac": partial(methods.tensorly_als, rank=n),
            "with line search, parafac": partial(methods.tensorly_als, rank=n, linesearch=True),
        }
        race(f"decomposition ({d}, {n})", problems, 0.9999, entrants, size)

    d, n_seeds = pick(size, (50, 2), (200, 2), (200, 5))
    problems = seeded(n_seeds, datasets.make_spiked_tensor, d, symmetric=True)
    entrants = {
        "sksos": methods.tensor_pca,
        "TensorLy SVD-started parafac": partial(methods.tensorly_als, init="svd"),
        "with a randomised SVD, parafac": partial(
            methods.tensorly_als, init="svd", svd="randomized_svd"
        ),
    }
    if size == "full":
        entrants["TensorLy parafac"] = methods.tensorly_als
        entrants["TensorLy symmetric_power_iteration"] = methods.tensorly_power
    race(f"tensor PCA, d = {d}", problems, 0.9, entrants, size)

    n, d = pick(size, (3000, 30), (10_000, 100))
    problems = seeded(n_seeds, datasets.make_planted_sparse_vector, n, d)
    entrants = {"sksos": methods.sparse_vector, "FastICA, one unit": methods.fastica_one_unit}
    if size == "full":
        entrants["FastICA"] = methods.fastica
    race(f"sparse vector, {n:,} × {d}", problems, 0.99, entrants, size)

    problems = seeded(
        n_seeds, datasets.make_planted_sparse_vector, 2 * n, d, sparsity=0.2, n_vectors=d
    )
    entrants = {
        "sksos": partial(methods.sparse_vector, n_components=d),
        "FastICA": methods.fastica,
    }
    race(f"all {d} sparse vectors, {2 * n:,} × {d}", problems, 0.99, entrants, size)

    for d, n in pick(size, [(8, 15)], [(10, 30)], [(10, 30), (20, 133)]):
        problems = seeded(min(n_seeds, 3), datasets.make_overcomplete_tensor, d, n, order=4)
        entrants = {
            "sksos": partial(methods.decomposition, rank=n, order=4),
            "TensorLy parafac": partial(methods.tensorly_als, rank=n),
            "with line search, parafac": partial(methods.tensorly_als, rank=n, linesearch=True),
        }
        race(f"order 4 ({d}, {n})", problems, 0.9999, entrants, size)


def beside(work, ours, limit_name, limit, repeats):
    """Time two calls in turn, so that both meet the same load."""
    memory = f"{peak_megabytes(ours):.0f} MB"  # this run also warms up
    times = np.median([[timed(ours)[0], timed(limit)[0]] for _ in range(repeats)], axis=0)
    ratio = f"{times[0] / times[1]:.2f}×"
    row(work, seconds(times[0]), memory, limit_name, seconds(times[1]), ratio)


def against_hardware(size):
    columns = "work", "time", "peak memory", "limit", "time", "ratio"
    table("Against the hardware (medians)", *columns)
    rng, repeats = np.random.default_rng(0), pick(size, 3, 5, 15)
    d = pick(size, 50, 100)
    tensor = datasets.make_overcomplete_tensor(d, d, random_state=0)[0]
    operator, other = DecompositionOperator(tensor, rng.standard_normal(d)), tensor.copy()
    V = rng.standard_normal((d, d))
    beside(
        f"one product with RMR, d = {d}",
        lambda: operator @ V.ravel(),
        "two GEMMs",
        lambda: (tensor.reshape(-1, d) @ V).reshape(d, -1) @ other.reshape(d, -1).T,
        repeats=6 * repeats,
    )

    for d in pick(size, [120], [450], [450, 600]):
        spiked, (spike,) = spiked_tensor(d, np.float64)
        gemv = partial(np.matmul, spiked.reshape(-1, d), spike)
        for refine, n_runs in (False, repeats), (True, repeats // 3):
            fit = partial(SpikedTensorPCA(refine=refine, random_state=0).fit, spiked)
            beside(f"tensor PCA, {refine=}, d = {d}", fit, "one GEMV", gemv, n_runs)
    del spiked, gemv, fit

    n = pick(size, 50_000, 400_000)
    X, _ = datasets.make_planted_sparse_vector(n, 100, random_state=0)
    for refine in False, True:
        fit = partial(PlantedSparseVector(refine=refine).fit, X)
        work = f"sparse vector, {refine=}, {n:,} × 100"
        beside(work, fit, "X.T @ X", lambda: X.T @ X, repeats)

    d, n = pick(size, (12, 40), (30, 300), (40, 500))
    signs = np.resize([1, -1], n)
    quartic = datasets.make_overcomplete_tensor(d, n, weights=signs, order=4, random_state=0)[0]
    matrix = np.cov(rng.standard_normal((d * (d + 1) // 2, 1000)))
    fit = partial(methods.decomposition, quartic, 0, "auto", order=4)
    name, eigh = f"eigh, {len(matrix)} × {len(matrix)}", partial(np.linalg.eigh, matrix)
    beside(f"order 4 ({d}, {n}), rank found", fit, name, eigh, repeats=3)


def against_library_routines(size):
    """Each routine alternates with NumPy's products, as in a fit, so thread pools compete."""
    table("Our own routines", "work", "time", "peak memory", "library's", "time", "ratio")
    rng, k = np.random.default_rng(0), pick(size, 100, 500)
    rows = rng.standard_normal((k, 4 * k), np.float32)

    def gram_inverses(invert):
        return lambda: [invert(rows @ rows.T) for _ in range(10)]

    def by_scipy(matrix):
        return cho_solve(cho_factor(matrix), np.eye(k, dtype=np.float32))

    work = f"ten Gram matrices of size {k}, inverted"
    for name, invert in {
        "numpy.linalg.inv": np.linalg.inv,
        "SciPy's Cholesky": by_scipy,
    }.items():
        beside(work, gram_inverses(definite_inverse), name, gram_inverses(invert), 5)

    wide = rng.standard_normal((k // 2, 40 * k))
    shape = (wide.shape[1],) * 2
    operator = LinearOperator(shape, lambda v: wide @ v @ wide, dtype=float)
    plain = partial(eigsh, operator, 1, v0=np.ones(shape[0]), tol=1e-6)

    def limited():
        with one_scipy_thread():
            plain()

    beside("eigsh, with one thread in SciPy's BLAS", limited, "eigsh", plain, 5)


def run(size):
    against_hardware(size)
    against_library_routines(size)
    against_peers(size)
