"""A tensor to fit, with all that depends on where it came from."""

from abc import ABC, abstractmethod

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import float_type
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import Whitening, whiten
from sksos.refine import Descent
from sksos.solvers.decomposition.envelopes import sharpen
from sksos.solvers.decomposition.held_out import fit_samples, has_direction, supported_factors
from sksos.solvers.decomposition.joint import fit_jointly
from sksos.solvers.decomposition.search import Search
from sksos.solvers.glitches import without_glitches
from sksos.solvers.limits import check_orientation
from sksos.solvers.run import Doubt, Run, TensorFit
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows
from sksos.tensors.noise import noise_peak
from sksos.tensors.reading import is_symmetric, symmetric_part
from sksos.tensors.samples import Samples

# Building a tensor in floating point leaves a relative error of up to this many eps.
INPUT_ROUNDING = 4


class Problem(ABC):
    """The tensor, the way back to the caller's coordinates, and its signal from its noise."""

    tensor: SymmetricTensor
    whitening: Whitening
    #: What whitens the samples, whatever the coordinates of the tensor; None without any.
    sample_whitening: Whitening | None = None

    @abstractmethod
    def is_zero(self, run: Run) -> bool:
        """Tell, and record, whether the tensor is only rounding error."""

    @abstractmethod
    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        """Fit `rank` factors by least squares, or as many as are more than noise."""

    def diagnose(self, fit: TensorFit, run: Run) -> None:  # noqa: B027
        """Record what speaks against a finished fit."""

    def skews(self, components: Array) -> Array:
        """Return the side to which each source is skewed, where the weights do not tell."""
        return np.zeros(len(components))

    def asymmetry(self) -> float:
        """Return the share of the input's squared norm that no symmetric fit can reach."""
        return 0.0


class TensorProblem(Problem):
    """One tensor, or the mean of a stack. Its noise is judged from a fit's residual."""

    def __init__(self, X: Data, order: int, run: Run) -> None:
        self.tensor = symmetric_part(X, order)
        self.whitening = Whitening.identity(self.tensor.dim)
        self._eps = float(np.finfo(float_type(X)).eps)
        run.rounding = INPUT_ROUNDING * self._eps
        run.exact = max(run.exact, run.rounding)
        if order == 3 and X.shape == (self.tensor.dim,) * 4 and X.size > 1 and is_symmetric(X):
            run.doubt(Doubt.SYMMETRIC_STACK)

    def is_zero(self, run: Run) -> bool:
        if zero := not self.tensor.exceeds(self._eps):
            run.doubt(Doubt.ZERO_TENSOR)
        return zero

    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        return fit_jointly(self.tensor.packed(gather=True), rank, source, start, run)

    def asymmetry(self) -> float:
        return 1 - self.tensor.packed(gather=True).norm ** 2


class SampleProblem(Problem):
    """The moment of samples. Its noise is judged on held-out runs, always whitened."""

    def __init__(self, samples: Samples, whitened: bool) -> None:
        self._samples, self._judged = samples, False
        self.tensor, self.whitening = samples.moment, samples.rows.whitening
        self.sample_whitening = self.whitening
        self._map = None if whitened else self.whitening.unscaling()
        if self._map is not None:
            self.tensor = samples.moment.mapped(self._map)
            self.whitening = self.whitening.then(self._map)

    def is_zero(self, run: Run) -> bool:
        if zero := self._samples.is_zero():
            run.doubt(Doubt.ZERO_MOMENT)
        return zero

    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        self._judged = rank is None
        start = start and start.moved(self._whitened(start.rows))
        end = fit_samples(self._samples, rank, source, start, run)
        if self._map is None:
            return sharpen(self._samples, end, run)
        # With too few factors, the best ones in these coordinates may be others.
        search = Search(self.tensor, source, run)
        mapped = end.factors.moved(end.factors.rows @ self._map)
        return search.fit(rank, mapped) if rank else search.polish(mapped)

    def skews(self, components: Array) -> Array:
        if self.tensor.order == 3:
            return super().skews(components)
        return self._samples.lasting_signs(unit_rows(self._whitened(components)), 3)

    def _whitened(self, rows: Array) -> Array:
        return rows if self._map is None else np.linalg.solve(self._map, rows.T).T

    def diagnose(self, fit: TensorFit, run: Run) -> None:
        samples = self._samples
        factors = Factors.of(fit.weights, fit.components, samples.order)
        factors = factors.moved(self._whitened(factors.rows))
        if self._judged or (samples.has_clear_trace() and self._has_direction(factors)):
            return
        top = factors.rows[[np.abs(factors.weights).argmax()]]
        if not (
            samples.has_burst(top)
            or len(supported_factors(samples, "auto", run.aside(), thorough=False))
        ):
            run.doubt(Doubt.ONLY_NOISE)

    def _has_direction(self, factors: Factors) -> bool:
        peak = noise_peak(self.tensor.dim, factors.order)  # both halves chose the factors
        return all(has_direction(half, factors, peak) for half in self._samples.halves)


def pose(X: Data, order: int, whitened: bool, n_products: int, run: Run) -> Problem:
    """Read a tensor, a stack or samples, for a solver that takes about `n_products`."""
    if X.ndim > 2:
        return TensorProblem(X, order, run)
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        raise ValueError("All rows of X are identical, so it has no variance and no moment.")
    check_orientation(X.shape, whitening.dim, True, run)
    samples = Samples(WhitenedRows(X, whitening), order, n_products)
    return SampleProblem(without_glitches(samples, n_products, run), whitened)
