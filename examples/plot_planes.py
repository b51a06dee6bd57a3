"""Peel the floor, two walls and a table top from one point cloud, with no threshold given."""

import matplotlib.pyplot as plt
import numpy as np

from sksos import PlantedSparseVector

rng = np.random.default_rng(0)
SURFACES = [  # the number of points, and two opposite corners
    (3000, [0, 0, 0], [5, 4, 0]),
    (2000, [0, 0, 0], [0, 4, 2.5]),
    (1500, [0, 4, 0], [5, 4, 2.5]),
    (600, [2, 1, 0.8], [4, 2.2, 0.8]),
    (500, [0, 0, 0], [5, 4, 2.5]),  # clutter
]
X = np.vstack([rng.uniform(low, high, (count, 3)) for count, low, high in SURFACES])
X += 0.01 * rng.standard_normal(X.shape)

figure = plt.figure(figsize=(8, 6), layout="constrained")
ax, rest = figure.add_subplot(projection="3d", computed_zorder=False), X
for _ in range(4):
    model = PlantedSparseVector(objective="zeros", fit_intercept=True)
    on_plane = model.fit_predict(rest) > 0
    normal = model.components_[0] / np.linalg.norm(model.components_[0])
    label = f"{on_plane.sum():,} points, normal {abs(normal).round(2)}"
    print(label)
    ax.scatter(*rest[on_plane].T, s=2, depthshade=False, label=label)
    rest = rest[~on_plane]
ax.scatter(*rest.T, s=2, color="0.4", label=f"{len(rest)} on no plane")
ax.set_box_aspect((5, 4, 2.5))
ax.legend(markerscale=4, loc="upper left")
figure.savefig("plot_planes.png")
