"""Choose the number of components by cross-validation, without labels and with them."""

import matplotlib.pyplot as plt
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sksos import OvercompleteTensorDecomposition
from sksos.datasets import make_skewed_mixture

X, _, sources = make_skewed_mixture(30_000, n_features=10, n_sources=5, random_state=0)
y = sources.sum(axis=1) > 1

steps = [
    ("scale", StandardScaler()),
    ("decompose", OvercompleteTensorDecomposition(random_state=0)),
]
searches = {
    "share of the held-out third moment explained": Pipeline(steps),
    "held-out accuracy": Pipeline([*steps, ("classify", LogisticRegression(max_iter=1000))]),
}
ranks = range(1, 9)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (metric, pipeline) in zip(axes, searches.items(), strict=True):
    search = GridSearchCV(pipeline, {"decompose__n_components": ranks}, cv=3).fit(X, y)
    print(f"Best by {metric}: {search.best_params_}")
    results = search.cv_results_
    ax.errorbar(ranks, results["mean_test_score"], results["std_test_score"], marker="o")
    ax.axvline(5, color="0.5", linestyle=":", label="true number of sources")
    ax.set(xlabel="n_components", title=metric.capitalize())
    ax.legend(loc="lower right")
figure.savefig("plot_grid_search.png")
