"""Separate four sources from four channels with a few glitches, beside FastICA.

The glitches mislead FastICA, while OvercompleteICA finds them and leaves them out. If you
remove them yourself, FastICA separates the sources just as well. Over ten seeds of this
recording, that succeeded ten times, OvercompleteICA nine times, and FastICA alone never.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter, sawtooth
from sklearn.decomposition import FastICA

from sksos import OvercompleteICA
from sksos.metrics import match_components

rng, time = np.random.default_rng(0), np.arange(8000)
pulses = lfilter([1], [1, -0.9], rng.random(len(time)) < 0.015)
sources = np.c_[np.sin(time / 9), np.sign(np.sin(time / 23)), sawtooth(time / 14), pulses]
sources = (sources - sources.mean(axis=0)) / sources.std(axis=0)
X = sources @ rng.standard_normal((4, 4))
X[5000:5030] += 30 * rng.standard_normal((30, 4))

shown, panels = slice(600), {"Recorded": (X, None)}
fits = {
    "FastICA": (FastICA(random_state=0), X),
    "FastICA, glitches removed": (FastICA(random_state=0), np.delete(X, range(5000, 5030), 0)),
    "OvercompleteICA": (OvercompleteICA(random_state=0), X),
}
for name, (model, rows) in fits.items():
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimates = model.fit_transform(rows)[:5000]  # the rows before the glitches
    print(*(f"{name}: {warning.message}\n" for warning in caught), end="")
    estimates -= estimates.mean(axis=0)
    partners, correlations = match_components(sources[:5000].T, estimates.T)
    estimates = estimates[:, partners] * np.sign(
        (estimates[:, partners] * sources[:5000]).sum(axis=0)
    )
    panels[name] = estimates, correlations

figure, axes = plt.subplots(4, 4, figsize=(13, 4.2), layout="constrained")
for column, color, (title, (signals, correlations)) in zip(
    axes.T, ["0.4", "C1", "C2", "C0"], panels.items(), strict=True
):
    column[0].set_title(title)
    for i, ax in enumerate(column):
        ax.plot(signals[shown, i], color=color, linewidth=0.9)
        ax.set_axis_off()
        if correlations is not None:
            ax.text(0.97, 0.5, f"r = {correlations[i]:.2f}", transform=ax.transAxes)
figure.supxlabel(
    "600 of 8,000 rows. Thirty others are glitches. r is the correlation with the true source.",
    fontsize=10,
)
figure.savefig("plot_separation.png")
