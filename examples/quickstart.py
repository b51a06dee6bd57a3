"""All seven estimators on planted and on real data, beside the truth."""

import numpy as np
from sklearn.datasets import load_diabetes, load_digits, load_iris
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

from sksos import (
    CellwiseOutlierDetector,
    MatrixStackDecomposition,
    OvercompleteICA,
    OvercompleteTensorDecomposition,
    PlantedSparseVector,
    SpectralTopicModel,
    SpikedTensorPCA,
)
from sksos.datasets import (
    make_overcomplete_tensor,
    make_planted_sparse_vector,
    make_spiked_tensor,
    make_symmetric_mixture,
)
from sksos.metrics import match_components

np.set_printoptions(precision=4, suppress=True, floatmode="fixed")


def show(what, found, truth):
    print(f"  {what:<22} found {found!s:<32} truth {truth}")


print("A sparse vector in a 100-dimensional subspace of R^10000")
X, (planted,) = make_planted_sparse_vector(10_000, 100, random_state=0)
vector = PlantedSparseVector().fit_transform(X)[:, 0]
support = np.flatnonzero(np.abs(vector) > 1e-8)
show("non-zero entries", len(support), np.count_nonzero(planted))
show("the first of them", support[:5], np.flatnonzero(planted)[:5])

print("A tensor with 50 components in 20 dimensions, its rank not given")
tensor, components, weights = make_overcomplete_tensor(20, 50, random_state=0)
model = OvercompleteTensorDecomposition(random_state=0).fit(tensor)
show("rank", model.n_components_, len(components))
show("top weights", model.weights_[:3], np.sort(weights)[:-4:-1])
show("worst cosine", f"{match_components(components, model.components_).cosines.min():.8f}", 1)

print("A spike of norm 25 in a 100 x 100 x 100 tensor, under noise of norm 1000")
tensor, (spike,) = make_spiked_tensor(100, strength=25, random_state=0)
model = SpikedTensorPCA(random_state=0).fit(tensor)
show("weight", f"{model.weights_[0]:.1f}", 25)
show("cosine", f"{model.components_[0] @ spike:.3f}", 1)

print("Two typos in the records of 442 patients: a slipped decimal point, and a value in range")
records = load_diabetes(scaled=False).data
mistyped = records.copy()
mistyped[20, 2] *= 10
mistyped[100, 5] += 60
report = CellwiseOutlierDetector().fit(mistyped).explain(mistyped)
worst = [(int(report["row"][line]), int(report["column"][line])) for line in range(2)]
show("worst cells", worst, [(20, 2), (100, 5)])
show("their right values", report["expected"][:2], records[[20, 100], [2, 5]])

print("Eight topics in 2000 documents of 60 words each, from a vocabulary of 1000")
rng = np.random.default_rng(0)
topics, shares = rng.dirichlet(np.full(1000, 0.05), 8), rng.dirichlet(np.full(8, 0.2), 2000)
model = SpectralTopicModel(8, random_state=0).fit(rng.multinomial(60, shares @ topics))
show("worst cosine", f"{match_components(topics, model.components_).cosines.min():.3f}", 1)

print("Twelve sparse sources of both signs in eight sensors, their number not given")
X, _, sources = make_symmetric_mixture(100_000, 8, 12, activity=0.1, noise=0.02, random_state=0)
model = OvercompleteICA(transform_algorithm="sparse", random_state=0)
codes = model.fit_transform(X)
show("sources", model.n_sources_, sources.shape[1])
show("mean correlation", f"{match_components(sources.T, codes.T).cosines.mean():.3f}", 1)

print("Forty 10 x 10 matrices that share 25 components, their number not given")
rng = np.random.default_rng(0)
weights, components = rng.standard_normal((40, 25)), rng.standard_normal((25, 10))
stack = np.einsum("ij,jk,jl->ikl", weights, components, components)
model = MatrixStackDecomposition(random_state=0).fit(stack)
show("components", model.n_components_, len(components))
show("worst cosine", f"{match_components(components, model.components_).cosines.min():.8f}", 1)

print("Iris: generalised kurtoses, beside those of the R package ICS")
iris = load_iris().data
n, d = iris.shape
model = PlantedSparseVector(4, refine=False, fit_intercept=True).fit(iris)
kurtoses = (n - 1) ** 2 / (n * (d + 2)) * (model.eigenvalues_ + d / n)
show("kurtoses", kurtoses, np.array([1.2074, 1.0269, 0.9292, 0.7405]))

print("Handwritten digits after PCA(9), fitted without their labels")
images, labels = load_digits(return_X_y=True)
X = PCA(9, whiten=True, random_state=0).fit_transform(images)
model = OvercompleteTensorDecomposition(10, random_state=0).fit(X)
means = [X[labels == digit].mean(axis=0) for digit in range(10)]
matched = match_components(means, model.components_).cosines > 0.9
show("class means matched", np.flatnonzero(matched), np.arange(10))

print("Twelve fours hidden among the eights, fitted without their labels")
rows = np.concatenate([np.flatnonzero(labels == 8), np.flatnonzero(labels == 4)[:12]])
X = PCA(9, random_state=0).fit_transform(images[rows])
scores = SpikedTensorPCA(random_state=0).fit_transform(X)[:, 0]
show("AUC for the fours", f"{roc_auc_score(labels[rows] == 4, scores):.3f}", 1)
