"""A grid search beside PCA, where PCA is enough and where the class is hidden from it.

PCA and SpikedTensorPCA do not see the labels. Linear discriminant analysis does, and is as
accurate as the best of them on both tables. So the spike is of use where labels are lacking.
FastICA's most skewed source also finds the small class without them.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sksos import SpikedTensorPCA

COUNTS = [1, 2, 3, 4, 6]
STEPS = {
    "PCA": {"reduce": [PCA()]},
    'n_pca_components="n_components"': {
        "reduce": [SpikedTensorPCA(n_pca_components="n_components", random_state=0)]
    },
    "n_pca_components=None": {"reduce": [SpikedTensorPCA(random_state=0)]},
}

rng = np.random.default_rng(0)
hidden, rare = rng.standard_normal((3000, 20)), rng.random(3000) < 0.05
hidden[:, 0] = 0.05 * (hidden[:, 0] + 6 * rare)  # the class adds next to no variance
tables = {
    "Wine: PCA is enough": load_wine(return_X_y=True),
    "A small class in a faint direction": (hidden @ rng.standard_normal((20, 20)), rare),
}

classifier = LogisticRegression(C=100, class_weight="balanced", max_iter=1000)
pipeline = Pipeline([("scale", StandardScaler()), ("reduce", PCA()), ("classify", classifier)])
grid = [step | {"reduce__n_components": COUNTS} for step in STEPS.values()]
# The search tries settings that find only noise, and those fits say so.
warnings.simplefilter("ignore", UserWarning)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
for ax, (title, (X, y)) in zip(axes, tables.items(), strict=True):
    search = GridSearchCV(pipeline, grid, scoring="balanced_accuracy").fit(X, y)
    print(f"{title}: {search.best_score_:.2f} with {search.best_estimator_['reduce']}")
    scores = search.cv_results_["mean_test_score"].reshape(len(STEPS), -1)
    for name, style, row in zip(STEPS, ["s-", "x--", "o-"], scores, strict=True):
        ax.plot(COUNTS, row, style, label=name)
    lda = Pipeline([("reduce", LinearDiscriminantAnalysis()), ("classify", classifier)])
    supervised = cross_val_score(lda, X, y, scoring="balanced_accuracy").mean()
    ax.axhline(supervised, color="0.4", linestyle=":", label="linear discriminant analysis")
    ax.set(title=title, xlabel="n_components")
axes[0].set_ylabel("balanced accuracy, held out")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig("plot_grid_search.png")
