"""How well a fitted model describes data that it may not have seen."""

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, reduce_blocks, require_finite
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import whiten
from sksos.evidence.samples import Samples
from sksos.tensors.factors import Factors
from sksos.tensors.holes import observed_part
from sksos.tensors.reading import symmetric_part

# Log-likelihood of the best Laplace less the best Gaussian, if both have unit scale.
LAPLACE_OFFSET = (np.log(np.pi / 2) - 1) / 2


def sparsity_score(X: Data, center: Array, filters: Array, offsets: Array) -> float:
    """Sum, over the codes, the mean log-likelihood ratio of Laplace to Gaussian."""

    def sums(_: slice, block: Array) -> Array:
        require_finite(block)
        codes = np.abs((block - center) @ filters.T + offsets)
        return np.array([codes.sum(axis=0), (codes**2).sum(axis=0)])

    absolute, square = reduce_blocks(sums, X) / X.shape[0]
    live = square > 0
    return float((np.log(np.sqrt(square[live]) / absolute[live]) + LAPLACE_OFFSET).sum())


def usualness(codes: Data) -> Data:
    """Return minus the length of each row."""
    return -((codes * codes).sum(axis=1) ** 0.5)


def explained_share(X: Data, factors: Factors, allow_nan: bool) -> float:
    """Return ``1 − ‖T − factors‖² / ‖T‖²`` for the tensor of `X`, or 0 if that is zero."""
    if X.ndim > 2:
        holed = observed_part(X, factors.order) if allow_nan else None
        tensor = holed or symmetric_part(X, factors.order)
        if not tensor.norm > np.finfo(float_type(X)).eps:
            return 0.0
        return 1 - tensor.error(factors.divided(tensor.scale)) ** 2
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        return 0.0
    samples = Samples.survey(WhitenedRows(X, whitening), factors.order, n_products=0)
    if samples.is_zero():
        return 0.0
    return 1 - samples.moment.error(factors.moved(factors.rows @ whitening.matrix)) ** 2
