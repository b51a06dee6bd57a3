"""Ordinary tables: features beside PCA, outliers beside detectors, and the warnings' rates."""

import warnings
from functools import partial

import numpy as np
from measure import row, table
from sklearn import datasets
from sklearn.covariance import EllipticEnvelope
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, f1_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksos import (
    OvercompleteICA,
    OvercompleteTensorDecomposition,
    PlantedSparseVector,
    SpikedTensorPCA,
)
from sksos.metrics import match_components

THREE = {
    "sparse vector": partial(PlantedSparseVector, fit_intercept=True, random_state=0),
    "decomposition": partial(OvercompleteTensorDecomposition, random_state=0),
    "tensor PCA": partial(SpikedTensorPCA, random_state=0),
}


def accuracy(step, X, y):
    pipeline = make_pipeline(StandardScaler(), step, LogisticRegression(max_iter=1000))
    return cross_val_score(pipeline, X, y).mean()


def features(quick):
    title = 'Accuracy with n_pca_components="n_components" (and with None)'
    table(title, "table, components", "PCA", *THREE)
    names = {"iris": 3, "wine": 8, "breast_cancer": 8, "digits": 8}
    for name, k in list(names.items())[: 1 if quick else None]:
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        scores = (
            [accuracy(make(k, n_pca_components=kept), X, y) for kept in ("n_components", None)]
            for make in THREE.values()
        )
        cells = ("{:.2f} ({:.2f})".format(*pair) for pair in scores)
        row(f"{name}, {k}", f"{accuracy(PCA(k), X, y):.2f}", *cells)


def searches(quick):
    table("GridSearchCV without labels, 300 to 5,000 rows", "", "the count, or one more")
    for name in "decomposition", "tensor PCA":
        right = []
        for seed in range(1 if quick else 40):
            rng = np.random.default_rng(seed)
            n, d, k = int(10 ** rng.uniform(2.48, 3.7)), rng.integers(7, 13), rng.integers(2, 5)
            X = rng.exponential(size=(n, k)) @ rng.standard_normal((k, d))
            X += 0.3 * rng.standard_normal((n, d))
            search = GridSearchCV(THREE[name](), {"n_components": range(1, 7)}).fit(X)
            right.append(search.best_params_["n_components"] in (k, k + 1))
        row(name, f"{np.mean(right):.0%}")


def outlying(kind, rng, n=2000):
    """Return a table whose first hundredth is odd."""
    d, count = {"along one of 100 directions": 100, "inside a ring": 2}.get(kind, 20), n // 100
    X = rng.standard_normal((n, d))
    if kind.startswith("along"):
        X[:count, 0] += 8
    elif kind == "breaking a relation":
        X[count:, 0] *= 0.1
        X[:count, 0] = rng.choice([-1, 1], count)
    elif kind == "scattered":
        X[:count] *= 3
        return X
    else:
        X[count:] *= 5 / np.linalg.norm(X[count:], axis=1, keepdims=True)
        X += 0.1 * rng.standard_normal(X.shape)
    return X @ rng.standard_normal((d, d))


def outliers(quick):
    models = {
        "PlantedSparseVector": THREE["sparse vector"](),
        "IsolationForest": IsolationForest(random_state=0),
        "EllipticEnvelope": EllipticEnvelope(contamination=0.01, random_state=0),
        "LocalOutlierFactor": LocalOutlierFactor(n_neighbors=40),
    }
    table("20 outliers in 2,000 rows: average precision (F1 of the labels)", "kind", *models)
    kinds = ["along one of 20 directions", "along one of 100 directions"]
    kinds += ["breaking a relation", "scattered", "inside a ring"]
    for kind in kinds[: 1 if quick else None]:
        results, odd = [], np.arange(2000) < 20
        for seed in range(1 if quick else 10):
            X = outlying(kind, np.random.default_rng(seed))
            for model in models.values():
                flagged = model.fit_predict(X) < 0
                scores = getattr(model, "negative_outlier_factor_", None)
                scores = model.score_samples(X) if scores is None else scores
                results.append([average_precision_score(odd, -scores), f1_score(odd, flagged)])
        means = np.reshape(results, (-1, len(models), 2)).mean(axis=0)
        row(kind, *("{:.2f} ({:.2f})".format(*pair) for pair in means))


def watched(model, X):
    """Return the codes, and whether a warning calls them arbitrary."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        codes = model.fit_transform(X)
    return codes, any("arbitrary" in str(warning.message) for warning in caught)


def warning_rates(quick):
    title = "Fits that are called arbitrary, on 30 to 3,000 rows of 2 to 12 columns"
    table(title, "", "right fits", "of those", "of fits to noise")
    for name, make in (THREE | {"ICA": partial(OvercompleteICA, random_state=0)}).items():
        wronged, told = [], []
        for seed in range(5 if quick else 400):
            rng = np.random.default_rng(seed)
            n, d = int(30 * 100 ** rng.random()), rng.integers(2, 13)
            noise, mixing = rng.standard_normal((n, d)), rng.standard_normal((d, d))
            rare = rng.standard_normal(n) + 10 * (
                rng.permutation(n) <= n * rng.uniform(0, 0.05)
            )
            sparse = rng.exponential(size=n) * (rng.random(n) < 0.2) + 0.01 * noise[:, 0]
            source = [rare, sparse, rng.exponential(size=n), rng.lognormal(size=n)][seed % 4]
            codes, warned = watched(make(), np.c_[source, noise[:, 1:]] @ mixing)
            centred = source - source.mean(), (codes - codes.mean(axis=0)).T
            if match_components(*centred).cosines[0] > 0.95:
                wronged.append(warned)
            told.append(watched(make(), noise @ mixing)[1])
        row(name, len(wronged), f"{np.mean(wronged):.1%}", f"{np.mean(told):.1%}")


def run(quick):
    for section in features, searches, outliers, warning_rates:
        section(quick)
