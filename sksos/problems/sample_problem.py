"""Samples, which stand for their third moment or their fourth cumulant."""

from dataclasses import replace

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import unit_rows
from sksos.arrays.whitening import Whitening
from sksos.problems.cp_problem import CPProblem
from sksos.problems.table import Table
from sksos.problems.truncated_pca import has_many_columns
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.sample_rank import fit_given_rank, fit_significant
from sksos.solvers.options import SolverOptions
from sksos.solvers.tensor_fit import TensorFit, from_optimum
from sksos.stats.component_tests import assess_components
from sksos.stats.sample_moments import Samples
from sksos.stats.thresholds import is_significant
from sksos.tensors.factors import Factors


class SampleProblem(CPProblem):
    """The moment of samples, in whitened coordinates or in an isometric copy of the caller's.

    Components are always tested on the whitened rows, whose sampling noise is known.
    `many_products` says that the solver will read the moment often, so that forming it pays.
    """

    def __init__(self, table: Table, order: int, whiten: bool, many_products: bool) -> None:
        self.table = table
        self.samples = Samples.of(table.rows, order, many_products)
        self.tensor, self.whitening = self.samples.moment, table.rows.whitening
        # Maps whitened coordinates to those of the tensor, if they differ.
        self._unwhitening = None if whiten else self.whitening.unscaling()
        if self._unwhitening is not None:
            self.tensor = self.samples.moment.mapped(self._unwhitening)
            self.whitening = self.whitening.then(self._unwhitening)

    def is_zero(self) -> bool:
        return self.samples.is_zero()

    def fit_least_squares(
        self, rank: int | None, init: str, start: Factors | None, options: SolverOptions
    ) -> TensorFit:
        search = CPSearch(self.samples.moment, init, options)
        if rank:
            if start is not None:
                start = start.moved(self.whitened(start.rows))
            whitened_fit = fit_given_rank(self.samples, search, rank, start)
        else:
            whitened_fit = fit_significant(self.samples, search)
        end = optimum = whitened_fit.optimum
        if self._unwhitening is not None:
            # With too few components, the best ones in these coordinates may be others.
            search = CPSearch(self.tensor, init, options)
            mapped = end.factors.moved(end.factors.rows @ self._unwhitening)
            end = search.fit(rank, mapped) if rank else search.polish(mapped)
        fit = from_optimum(self.tensor, end)
        return replace(fit, optimum=optimum, tests=whitened_fit.tests, record=optimum.record)

    def score_scale(self) -> tuple[Whitening, float]:
        """Return the whitening of the table, and the norm of its moment under that."""
        # The norm must not depend on the reduction, or a search could not compare reductions.
        samples, full, order = self.samples, self.table.full, self.tensor.order
        if self.table.is_reduced and has_many_columns(full.X):
            # That of the rows' own terms in the moment, if all rows have the same length.
            dim = min(full.count - 1, full.X.shape[1])
            return full.whitening, (dim**order / full.count) ** 0.5
        if self.table.is_reduced:
            samples = Samples.of(full, order, many=False)
        norm = np.inf if samples.is_zero() else samples.moment.norm
        return full.whitening, norm

    def skews(self, components: Array) -> Array:
        if self.tensor.order == 3:  # the sign of the weight says it
            return super().skews(components)
        units = unit_rows(self.whitened(components))
        t_statistics = assess_components(self.samples.rows, units, 3).statistics
        return np.where(is_significant(np.abs(t_statistics), 0), np.sign(t_statistics), 0.0)

    def whitened(self, directions: Array) -> Array:
        """Carry directions from the coordinates of the tensor to those of the whitened rows."""
        if self._unwhitening is None:
            return directions
        return directions @ np.linalg.pinv(self._unwhitening, rcond=0)
