"""Find the steel towers in a hyperspectral scene, with no labels.

Indian Pines has 145 × 145 pixels in 200 bands, 93 of them on towers. The scene and its
labels are by Baumgardner, Biehl and Landgrebe (Purdue University, CC BY 3.0), as shipped
with TensorLy. Every method gets the ten leading principal components of the bands. With 20
or more, SpikedTensorPCA finds other pixels; see the tutorial on a hidden class.

The first principal component ranks the towers best, by average precision (AP), though they
are only the brightest part of a bright half of the scene. The other three maps set them apart
from the fields, and FastICA's most skewed source does that as well as sksos.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import skew
from sklearn.decomposition import PCA, FastICA
from sklearn.metrics import average_precision_score
from tensorly.datasets import load_indian_pines

from sksos import PlantedSparseVector, SpikedTensorPCA

scene = load_indian_pines()
towers = scene.ticks[0].ravel() == 16
X = PCA(10, random_state=0).fit_transform(scene.tensor.reshape(len(towers), -1))

sources = FastICA(algorithm="deflation", max_iter=1000, random_state=0).fit_transform(X)
maps = {
    "PlantedSparseVector": PlantedSparseVector().fit_transform(X)[:, 0],
    "SpikedTensorPCA": SpikedTensorPCA(random_state=0).fit_transform(X)[:, 0],
    "First principal component": X[:, 0],
    "FastICA, most skewed": max([*sources.T, *-sources.T], key=skew),
}

figure, axes = plt.subplots(2, 3, figsize=(9, 6.6), layout="constrained")
axes[0, 0].imshow(towers.reshape(145, 145), cmap="magma")
axes[0, 0].set_title("Truth: 93 tower pixels", fontsize=10)
axes[1, 0].imshow(scene.tensor[:, :, 100], cmap="gray")
axes[1, 0].set_title("One of the 200 bands", fontsize=10)
for ax, (name, scores) in zip(axes[:, 1:].flat, maps.items(), strict=True):
    ax.imshow(scores.reshape(145, 145), cmap="magma", vmin=np.quantile(scores, 0.05))
    ax.set_title(f"{name}: AP {average_precision_score(towers, scores):.2f}", fontsize=10)
    print(ax.get_title())
for ax in axes.flat:
    ax.set_axis_off()
figure.savefig("plot_indian_pines.png")
