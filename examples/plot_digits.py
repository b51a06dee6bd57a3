"""The patterns in the third moment of handwritten digits, beside the class means.

The fit sees no labels, and finds ten patterns in nine dimensions.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

from sksos import OvercompleteTensorDecomposition
from sksos.metrics import match_components

images, labels = load_digits(return_X_y=True)
pca = PCA(9, whiten=True, random_state=0)
X = pca.fit_transform(images)
model = OvercompleteTensorDecomposition(10, random_state=0).fit(X)

means = np.array([X[labels == digit].mean(axis=0) for digit in range(10)])
partners, cosines = match_components(means, model.components_, signed=True)
print("Cosine with each class mean:", cosines.round(2))
# A component is a direction, so step along it as far as a class mean typically lies.
patterns = model.components_[partners] * np.linalg.norm(means, axis=1).mean()

figure, axes = plt.subplots(2, 10, figsize=(10, 2.6), layout="constrained")
for row, points, name in zip(axes, (patterns, means), ("found", "class mean"), strict=True):
    for ax, image in zip(row, pca.inverse_transform(points), strict=True):
        ax.imshow(image.reshape(8, 8), cmap="gray_r", vmin=0, vmax=16)
        ax.set(xticks=[], yticks=[])
    row[0].set_ylabel(name)
for ax, cosine in zip(axes[0], cosines, strict=True):
    ax.set_title(f"cos {cosine:.2f}", fontsize=10)
figure.savefig("plot_digits.png")
