"""Outlier labels with no share given, beside IsolationForest.

Rows that break one relation among 30 columns are usual in every single column. Rows that are
scattered in all directions lie along none, and there IsolationForest is the better choice.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.ensemble import IsolationForest

from sksos import PlantedSparseVector

rng = np.random.default_rng(0)
odd = np.isin(np.arange(2000), rng.choice(2000, 20, replace=False))
shifted, scattered = rng.standard_normal((2, 2000, 30))
shifted[:, 0] = 0.1 * (shifted[:, 0] + 8 * odd)
scattered[odd] *= 3
tables = {
    "one broken relation": shifted @ rng.standard_normal((30, 30)),
    "scattered": scattered,
}
models = PlantedSparseVector(fit_intercept=True), IsolationForest(random_state=0)

figure, axes = plt.subplots(2, 2, figsize=(11, 6), layout="constrained", sharex=True)
for column, (kind, X) in zip(axes.T, tables.items(), strict=True):
    for ax, model in zip(column, models, strict=True):
        flagged, scores = model.fit_predict(X) < 0, model.decision_function(X)
        ax.scatter(range(len(X)), scores, s=np.where(odd, 25, 3), c=np.where(odd, "C3", "0.6"))
        ax.axhline(0, color="k", linewidth=0.8)
        counts = f"{flagged[odd].sum()} of 20 flagged, and {flagged[~odd].sum()} others"
        ax.set_title(f"{type(model).__name__}, {kind}: {counts}", fontsize=10)
        print(ax.get_title())
figure.supxlabel("row; the true outliers are red, and rows below the line are flagged")
figure.supylabel("decision_function")
figure.savefig("plot_outliers.png")
