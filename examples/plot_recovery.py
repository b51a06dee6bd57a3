"""Recovery against difficulty: the paper's algorithm, the default, and a peer.

The sizes are small so that this runs in under a minute; see ``benchmarks`` for more.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import FastICA
from tensorly.decomposition import parafac, symmetric_power_iteration

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector, SpikedTensorPCA
from sksos.datasets import (
    make_overcomplete_tensor,
    make_planted_sparse_vector,
    make_spiked_tensor,
)
from sksos.metrics import match_components

warnings.simplefilter("ignore")  # every method is pushed until it fails


def sparse_vector(sparsity, seed):
    X, truth = make_planted_sparse_vector(1000, 40, sparsity=sparsity, random_state=seed)
    found = [PlantedSparseVector(refine=refine).fit_transform(X) for refine in (False, True)]
    found.append(FastICA(random_state=seed).fit_transform(X))  # the truth picks one of 40
    return [match_components(truth, codes.T).cosines[0] for codes in found]


def decomposition(rank, seed):
    tensor, truth, _ = make_overcomplete_tensor(16, rank, random_state=seed)
    found = [
        OvercompleteTensorDecomposition(rank, refine=refine, random_state=seed)
        .fit(tensor)
        .components_
        for refine in (False, True)
    ]
    options = {"linesearch": True, "n_iter_max": 1000, "random_state": seed}
    found.append(parafac(tensor, rank, **options).factors[0].T)
    return [(match_components(truth, rows).cosines > 0.99).mean() for rows in found]


def tensor_pca(strength, seed):
    tensor, truth = make_spiked_tensor(
        50, strength=strength * 50**0.75, symmetric=True, random_state=seed
    )
    found = [
        SpikedTensorPCA(refine=refine, random_state=seed).fit(tensor).components_
        for refine in (False, True)
    ]
    np.random.seed(seed)  # noqa: NPY002  (TensorLy's power iteration takes no seed)
    found.append(symmetric_power_iteration(tensor)[1])
    return [match_components(truth, rows).cosines[0] for rows in found]


PANELS = [
    (sparse_vector, np.linspace(0.1, 0.8, 8), 8, "FastICA, best of its 40 components"),
    (decomposition, range(8, 44, 7), 5, "TensorLy parafac, with line search"),
    (tensor_pca, np.linspace(1.0, 0.3, 8), 6, "TensorLy power iteration"),
]
LABELS = [
    ("Sparse vector, 1000 × 40", "share of non-zeros", "mean cosine"),
    ("Decomposition, d = 16", "components", "share at cosine 0.99"),
    ("Tensor PCA, d = 50", "spike weight / $d^{3/4}$", "mean cosine"),
]

figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained", sharey=True)
for ax, (trial, levels, n_seeds, peer), labels in zip(axes, PANELS, LABELS, strict=True):
    paper, default, other = np.array(
        [np.mean([trial(level, seed) for seed in range(n_seeds)], axis=0) for level in levels]
    ).T
    ax.plot(levels, default, "o-", label="sksos default")
    ax.plot(levels, paper, "s--", label="the paper's algorithm")
    ax.plot(levels, other, "^:", label=peer)
    ax.set(title=labels[0], xlabel=labels[1], ylabel=labels[2], ylim=(-0.03, 1.03))
    if trial is sparse_vector:  # when nothing is found, picking by the truth still scores
        guesses = np.abs(np.random.default_rng(0).standard_normal((1000, 40)))
        chance = np.mean(guesses.max(axis=1) / np.linalg.norm(guesses, axis=1))
        ax.axhline(chance, color="C2", linewidth=0.6, label="best of 40 random vectors")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False)
axes[2].invert_xaxis()
figure.savefig("plot_recovery.png")
