"""Recover 15 mixing directions from 10 sensors. FastICA can return at most 10."""

import matplotlib.pyplot as plt
from sklearn.decomposition import FastICA

from sksos import OvercompleteICA
from sksos.datasets import make_skewed_mixture
from sksos.plotting import RecoveryDisplay

X, mixing, _ = make_skewed_mixture(200_000, n_features=10, n_sources=15, random_state=0)
found = {
    "sksos": OvercompleteICA(random_state=0).fit(X).mixing_.T,
    "FastICA": FastICA(max_iter=1000, random_state=0).fit(X).mixing_.T,
}

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="compressed")
for ax, (name, directions) in zip(axes, found.items(), strict=True):
    cosines = RecoveryDisplay(mixing, directions).plot(ax).matching_.cosines
    ax.set_title(f"{name}: {(cosines > 0.98).sum()} of 15 at cosine 0.98")
    print(ax.get_title())
figure.savefig("plot_more_sources_than_sensors.png")
