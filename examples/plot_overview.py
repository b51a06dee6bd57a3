"""What the paper's three estimators find, and how often their peers find it too.

Above is the first of ten random problems of each kind. Below are the successes on all ten,
and the median processor time. FastICA finds the rare rows as often as sksos, in a time that
covers all 40 sources, and TensorLy's power iteration finds the ring as often. ``parafac`` is
told the rank, and gets ten times its default number of iterations.
"""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import kurtosis
from sklearn.decomposition import PCA, FastICA
from sklearn.exceptions import ConvergenceWarning
from tensorly.decomposition import parafac, symmetric_power_iteration

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector, SpikedTensorPCA
from sksos.datasets import (
    make_overcomplete_tensor,
    make_planted_sparse_vector,
    make_spiked_tensor,
)
from sksos.metrics import match_components

N_SEEDS = 10


def rare_rows(seed):
    """Return the true vectors, and for each method a function that estimates them."""
    X, truth = make_planted_sparse_vector(1000, 40, sparsity=0.02, noise=0.1, random_state=seed)

    def fastica():
        # The other 39 sources are Gaussian, so they cannot converge.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return max(FastICA(random_state=seed).fit_transform(X).T, key=kurtosis)

    return truth, {
        "sksos": lambda: PlantedSparseVector().fit_transform(X).T,
        "FastICA, source of highest kurtosis": fastica,
        "PCA, best of 40 components": lambda: PCA().fit_transform(X).T,
    }


def components(seed):
    tensor, truth, _ = make_overcomplete_tensor(20, 56, random_state=seed)
    model = OvercompleteTensorDecomposition(random_state=seed)

    def als(**options):
        with warnings.catch_warnings():  # its start has only 20 singular vectors
            warnings.filterwarnings("ignore", "Trying to compute SVD")
            fit = parafac(tensor, 56, n_iter_max=1000, random_state=seed, **options)
        return fit.factors[0].T

    return truth, {
        "sksos": lambda: model.fit(tensor).components_,
        "TensorLy's parafac, line search": lambda: als(linesearch=True),
        "TensorLy's parafac": als,
    }


def ring(seed):
    on_ring = abs(np.hypot(*(np.indices((12, 12)) - 5.5)).ravel() - 4) < 1
    truth = on_ring / np.sqrt(on_ring.sum())
    tensor = make_spiked_tensor(144, strength=0, symmetric=True, random_state=seed)[0]
    tensor += 20 * np.einsum("i,j,k", truth, truth, truth)
    np.random.seed(seed)  # noqa: NPY002  (TensorLy's power iteration takes no seed)
    return truth[None], {
        "sksos": lambda: SpikedTensorPCA(random_state=seed).fit(tensor).components_,
        "TensorLy's power iteration": lambda: symmetric_power_iteration(tensor)[1],
        "TensorLy's parafac": lambda: parafac(tensor, 1, n_iter_max=1000).factors[0].T,
    }


def run(method, truth):
    """Return the worst cosine with a true vector, and the seconds taken."""
    start = time.process_time()
    found = method()
    seconds = time.process_time() - start
    return match_components(truth, found).cosines.min(), seconds


figure, (top, bottom) = plt.subplots(
    2, 3, figsize=(12, 5.6), layout="constrained", height_ratios=[3, 2]
)

(planted,), methods = rare_rows(0)
sizes, colors = np.where(planted, 25, 3), np.where(planted, "C3", "0.6")
top[0].scatter(range(len(planted)), methods["sksos"]()[0], s=sizes, c=colors)
top[0].set(title="PlantedSparseVector", xlabel="20 rare rows (red) among 1,000", yticks=[])

truth, methods = components(0)
top[1].bar(range(len(truth)), match_components(truth, methods["sksos"]()).cosines)
top[1].set(title="OvercompleteTensorDecomposition", xlabel="56 components in 20 dimensions")
top[1].set_ylabel("cosine with the truth")

top[2].imshow(ring(0)[1]["sksos"]().reshape(12, 12), cmap="magma")
top[2].set(title="SpikedTensorPCA", xlabel="a ring hidden in a noisy tensor", yticks=[])
plt.setp(top, xticks=[])

PROBLEMS = [(rare_rows, 0.99), (components, 0.99), (ring, 0.8)]
for ax, (problem, least_cosine) in zip(bottom, PROBLEMS, strict=True):
    results = []
    for truth, methods in map(problem, range(N_SEEDS)):
        results.append([run(method, truth) for method in methods.values()])
    for row, (name, cosines, seconds) in enumerate(
        zip(methods, *np.array(results).T, strict=True)
    ):
        successes = np.sum(cosines > least_cosine)
        label = f"{name}: {successes}, in {float(f'{np.median(seconds):.1g}'):g} s"
        ax.barh(-row, successes, height=0.35, color="0.6" if row else "C0")
        ax.text(0.1, 0.27 - row, label)
        print(f"{problem.__name__}, {label}")
    ax.set(xlim=(0, N_SEEDS), ylim=(-2.35, 0.65), yticks=[])
    ax.set_xlabel(f"problems solved, of {N_SEEDS} (cosine above {least_cosine})")
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("plot_overview.png")
