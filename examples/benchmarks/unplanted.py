"""Time on ordinary input, in which nothing is planted."""

from functools import partial

import numpy as np
from measure import peak_megabytes, row, seconds, table, timed
from scipy import sparse
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from tensorly import cp_to_tensor
from tensorly.decomposition import parafac

from sksos import (
    OvercompleteICA,
    OvercompleteTensorDecomposition,
    PlantedSparseVector,
    SpikedTensorPCA,
)

REDUCED = {
    "decomposition": partial(OvercompleteTensorDecomposition, 5),
    "tensor PCA": SpikedTensorPCA,
    'sparse vector, outlier_score="sparse"': partial(
        PlantedSparseVector, fit_intercept=True, outlier_score="sparse"
    ),
    "sparse vector": partial(PlantedSparseVector, fit_intercept=True),
}
# An error within this factor of ours counts as the same.
SAME_ERROR = 1.01


def median_time(call, repeats):
    return np.median([timed(call)[0] for _ in range(repeats)])


def sparse_tables(quick):
    title = "Five principal components of a sparse table, against PCA(5) in a pipeline"
    table(title, "table", "estimator", "time", "time ÷ the pipeline's", "peak memory")
    for n, d in [(300, 600)] if quick else [(2000, 2000), (11_000, 29_000)]:
        X = sparse.random(n, d, 0.005, "csr", random_state=np.random.default_rng(0))
        pairs = {
            name: (make(n_pca_components=5, random_state=0), make(random_state=0))
            for name, make in REDUCED.items()
        }
        pairs["ICA"] = OvercompleteICA(5, random_state=0), OvercompleteICA(5, random_state=0)
        if d > 2000:  # the default outlier score needs the covariance of all columns
            del pairs["sparse vector"]
        for name, (model, last_step) in pairs.items():
            pipeline = make_pipeline(PCA(5, random_state=0), last_step)
            repeats = 1 if quick or name == "sparse vector" else 3
            ours, theirs = (median_time(partial(m.fit, X), repeats) for m in (model, pipeline))
            memory = f"{peak_megabytes(model.fit, X):.0f} MB"
            row(f"{n:,} × {d:,}", name, seconds(ours), f"{ours / theirs:.1f}", memory)


def clean_table(quick):
    n, d = (2000, 30) if quick else (20_000, 200)
    X = np.random.default_rng(0).standard_normal((n, d))
    gram = median_time(lambda: X.T @ X, 9)
    table(f"A sparse vector in {n:,} × {d} of Gaussian noise", "refine", "time", "÷ X.T @ X")
    for refine in False, True:
        elapsed = median_time(partial(PlantedSparseVector(refine=refine).fit, X), 3)
        row(refine, seconds(elapsed), f"{elapsed / gram:.0f}")


def coskewness(X):
    X = X[:, X.std(axis=0) > 0]
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    return np.einsum("ni,nj,nk->ijk", Z, Z, Z, optimize=True) / len(Z)


def relative_error(tensor, fit):
    return np.linalg.norm(cp_to_tensor(fit) - tensor) / np.linalg.norm(tensor)


def time_to_reach(tensor, rank, error):
    """Return the time of the fewest iterations of `parafac` that reach an error, or None."""
    als = partial(parafac, tensor, rank, tol=1e-12, linesearch=True, random_state=0)
    errors = np.array(als(n_iter_max=2000, return_errors=True)[1])
    reached = np.flatnonzero(errors <= SAME_ERROR * error)
    return median_time(partial(als, n_iter_max=reached[0] + 1), 3) if len(reached) else None


def real_coskewness(quick):
    table(
        "A given rank for the coskewness of a standardised table",
        "table, d",
        "rank",
        "relative error: ours, parafac's",
        "time ÷ parafac's at its defaults",
        "time ÷ parafac's to our error, with line search",
    )
    for name in ["wine"] if quick else ["diabetes", "wine", "breast_cancer", "digits"]:
        tensor = coskewness(getattr(datasets, f"load_{name}")().data)
        for rank in [5] if quick else [5, 10, 20]:
            models = [OvercompleteTensorDecomposition(rank, random_state=s) for s in range(3)]
            ours = np.median([timed(model.fit, tensor)[0] for model in models])
            error = np.median([model.reconstruction_err_ for model in models])
            default = partial(parafac, tensor, rank, random_state=0)
            matched = time_to_reach(tensor, rank, error)
            row(
                f"{name}, {len(tensor)}",
                rank,
                f"{error:.3f}, {relative_error(tensor, default()):.3f}",
                f"{ours / median_time(default, 3):.1f}",
                f"{ours / matched:.1f}" if matched else "not in 2,000 iterations",
            )


def run(quick):
    sparse_tables(quick)
    clean_table(quick)
    real_coskewness(quick)
