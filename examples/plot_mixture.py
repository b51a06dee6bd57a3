"""Start a GaussianMixture of 40 classes in 20 dimensions from the third moment.

With so many classes its components point at their means. Each whitened row goes to the
component on which it projects most, and those labels start the mixture. Starts from k-means
can do as well, but it takes many: on five such tables, the best of 20 tied on four, in about
ten times the time, and the best of five tied on none.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, confusion_matrix
from sklearn.mixture import GaussianMixture

from sksos import OvercompleteTensorDecomposition
from sksos.metrics import match_components

N_CLASSES, N_FEATURES, N_ROWS = 40, 20, 20_000
rng = np.random.default_rng(0)
classes = rng.integers(N_CLASSES, size=N_ROWS)
X = 1.5 * rng.standard_normal((N_CLASSES, N_FEATURES))[classes]
X = (X + rng.standard_normal(X.shape)) @ rng.standard_normal((N_FEATURES, N_FEATURES))
Z = PCA(whiten=True).fit_transform(X)

components = OvercompleteTensorDecomposition(N_CLASSES, random_state=0).fit(Z).components_
labels = (Z @ components.T).argmax(axis=1)
means = np.array([Z[labels == label].mean(axis=0) for label in range(N_CLASSES)])
starts = {
    "the third moment": {
        "means_init": means,
        "weights_init": np.bincount(labels) / N_ROWS,
        "precisions_init": np.linalg.inv(np.cov((Z - means[labels]).T)),
        "init_params": "random",
    },
    "5 k-means starts": {"n_init": 5},
    "20 k-means starts": {"n_init": 20},
}

figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for ax, (name, start) in zip(axes, starts.items(), strict=True):
    mixture = GaussianMixture(N_CLASSES, covariance_type="tied", random_state=0, **start)
    found = mixture.fit_predict(Z)
    counts = confusion_matrix(classes, found)
    ax.imshow(counts[:, match_components(np.eye(N_CLASSES), counts.T).indices], cmap="Blues")
    title = f"From {name}: adjusted Rand {adjusted_rand_score(classes, found):.3f}"
    ax.set(xlabel="cluster", ylabel="true class")
    ax.set_title(title, fontsize=10)
    print(title)
figure.savefig("plot_mixture.png")
