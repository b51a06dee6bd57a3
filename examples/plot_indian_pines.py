"""Find the steel towers in a hyperspectral scene, with no labels.

Indian Pines has 145 × 145 pixels in 200 bands, 93 of them on towers. The scene and its
labels are by Baumgardner, Biehl and Landgrebe (Purdue University, CC BY 3.0), as shipped
with TensorLy. Every method gets the ten leading principal components of the bands.
PCA and FastICA do not rank their components by rarity, so the labels pick their best one of
ten; sksos returns a single component.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA, FastICA
from sklearn.metrics import roc_auc_score
from tensorly.datasets import load_indian_pines

from sksos import PlantedSparseVector, SpikedTensorPCA

scene = load_indian_pines()
towers = scene.ticks[0].ravel() == 16
X = PCA(10, random_state=0).fit_transform(scene.tensor.reshape(len(towers), -1))


def best_column(codes):
    return max([*codes.T, *-codes.T], key=lambda column: roc_auc_score(towers, column))


sources = FastICA(algorithm="deflation", max_iter=1000, random_state=0).fit_transform(X)
maps = {
    "PlantedSparseVector": PlantedSparseVector().fit_transform(X)[:, 0],
    "SpikedTensorPCA": SpikedTensorPCA(random_state=0).fit_transform(X)[:, 0],
    "PCA, best of 10": best_column(X),
    "FastICA, best of 10": best_column(sources),
}

figure, axes = plt.subplots(2, 3, figsize=(9, 6.6), layout="constrained")
axes[0, 0].imshow(towers.reshape(145, 145), cmap="magma")
axes[0, 0].set_title("Truth: 93 tower pixels", fontsize=10)
axes[1, 0].imshow(scene.tensor[:, :, 100], cmap="gray")
axes[1, 0].set_title("One of the 200 bands", fontsize=10)
for ax, (name, scores) in zip(axes[:, 1:].flat, maps.items(), strict=True):
    ax.imshow(scores.reshape(145, 145), cmap="magma", vmin=np.quantile(scores, 0.05))
    ax.set_title(f"{name}: AUC {roc_auc_score(towers, scores):.3f}", fontsize=10)
    print(ax.get_title())
for ax in axes.flat:
    ax.set_axis_off()
figure.savefig("plot_indian_pines.png")
