"""Fast spectral algorithms from sum-of-squares proofs, as scikit-learn estimators."""

from sksos import datasets, detection, exceptions, interop, metrics, plotting, spectral
from sksos.cellwise.estimator import CellwiseOutlierDetector
from sksos.estimators.decomposition import OvercompleteTensorDecomposition
from sksos.estimators.ica import OvercompleteICA
from sksos.estimators.sparse_vector import PlantedSparseVector
from sksos.estimators.stack import MatrixStackDecomposition
from sksos.estimators.tensor_pca import SpikedTensorPCA
from sksos.topics.estimator import SpectralTopicModel

__version__ = "0.6.0"

__all__ = [
    "CellwiseOutlierDetector",
    "MatrixStackDecomposition",
    "OvercompleteICA",
    "OvercompleteTensorDecomposition",
    "PlantedSparseVector",
    "SpectralTopicModel",
    "SpikedTensorPCA",
    "datasets",
    "detection",
    "exceptions",
    "interop",
    "metrics",
    "plotting",
    "spectral",
]
