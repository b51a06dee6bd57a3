"""What each of the paper's three estimators finds, and its usual peer misses."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from tensorly.decomposition import parafac

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector, SpikedTensorPCA
from sksos.datasets import (
    make_overcomplete_tensor,
    make_planted_sparse_vector,
    make_spiked_tensor,
)
from sksos.metrics import match_components

figure, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")

X, (planted,) = make_planted_sparse_vector(1000, 40, sparsity=0.02, noise=0.1, random_state=0)
codes = PCA().fit_transform(X)
vectors = {
    "PlantedSparseVector": PlantedSparseVector().fit_transform(X)[:, 0],
    "PCA, the best of its 40 components": codes[:, abs(planted @ codes).argmax()],
}
for ax, (name, vector) in zip(axes[:, 0], vectors.items(), strict=True):
    ax.scatter(
        range(len(X)), vector, s=np.where(planted, 25, 3), c=np.where(planted, "C3", "0.6")
    )
    ax.set(title=name, xlabel="1,000 rows, of which 20 are rare (red)", xticks=[], yticks=[])

tensor, truth, _ = make_overcomplete_tensor(20, 56, random_state=0)
als = parafac(tensor, len(truth), init="random", n_iter_max=1000, tol=1e-8, random_state=0)
model = OvercompleteTensorDecomposition(random_state=0).fit(tensor)
fits = {
    "OvercompleteTensorDecomposition": model.components_,
    "TensorLy's parafac, told the rank": als.factors[0].T,
}
for ax, (name, found) in zip(axes[:, 1], fits.items(), strict=True):
    cosines = np.sort(match_components(truth, found).cosines)[::-1]
    ax.bar(range(len(truth)), cosines, color=np.where(cosines > 0.999, "C0", "C1"))
    label = f"56 components in 20 dimensions: {(cosines > 0.999).sum()} above 0.999 (blue)"
    ax.set(title=name, xlabel=label, ylabel="cosine with the truth", xticks=[])

radii = np.hypot(*(np.indices((12, 12)) - 5.5)).ravel()
ring = (abs(radii - 4) < 1) / np.sqrt(np.sum(abs(radii - 4) < 1))
tensor = make_spiked_tensor(144, strength=0, symmetric=True, random_state=0)[0]
tensor += 20 * np.einsum("i,j,k", ring, ring, ring)
spikes = {
    "SpikedTensorPCA": SpikedTensorPCA(random_state=0).fit(tensor).components_[0],
    "TensorLy's parafac": parafac(tensor, 1, n_iter_max=1000, random_state=0).factors[0][:, 0],
}
for ax, (name, spike) in zip(axes[:, 2], spikes.items(), strict=True):
    cosine = spike @ ring / np.linalg.norm(spike)
    ax.imshow(np.sign(cosine) * spike.reshape(12, 12), cmap="magma")
    label = f"a ring hidden in a noisy tensor: cosine {abs(cosine):.2f}"
    ax.set(title=name, xlabel=label, xticks=[], yticks=[])
figure.savefig("plot_overview.png")
