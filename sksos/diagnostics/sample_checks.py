"""Checks of components that were fitted to the moment of samples."""

from collections.abc import Iterator

import numpy as np

from sksos.arrays.vectors import unit_rows
from sksos.diagnostics.input_checks import check_table_shape
from sksos.diagnostics.kinds import Diagnostic, Kind
from sksos.diagnostics.residual_checks import check_local_minimum, structured_residual
from sksos.diagnostics.row_checks import list_ranges
from sksos.problems.row_selection import SelectedRows
from sksos.problems.sample_problem import SampleProblem
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.sample_rank import leaves_signal
from sksos.solvers.options import SolverOptions
from sksos.solvers.tensor_fit import TensorFit
from sksos.stats.component_tests import ComponentTests
from sksos.stats.extreme_rows import dominant_rows
from sksos.stats.normality import NormalityTests, is_elliptical
from sksos.stats.thresholds import effective_dimension

_MOMENT = {3: "third moment", 4: "fourth cumulant"}
_OTHER_ORDER = {
    3: "Sources that are heavy-tailed but not skewed need order=4.",
    4: "Skewed sources may show at order=3.",
}


def check_samples(
    rows: SelectedRows,
    problem: SampleProblem,
    fit: TensorFit,
    rank: int | None,
    options: SolverOptions,
) -> Iterator[Diagnostic]:
    """Test each component on the rows, and look for a further one in the residual."""
    yield from check_table_shape(problem.table)
    samples, order = problem.samples, problem.tensor.order
    if problem.is_zero():
        yield Diagnostic(
            Kind.ZERO_INPUT,
            f"The {_MOMENT[order]} of X is zero. All weights are zero and the components are "
            f"arbitrary. {_OTHER_ORDER[order]}",
        )
        return
    tests = fit.tests or samples.test_components(unit_rows(problem.whitened(fit.components)))
    yield from _check_dominant_rows(rows, problem, tests)
    n_significant = int(tests.significant.sum())
    if n_significant < len(fit.components) and problem.whitening is not samples.rows.whitening:
        n_significant = max(n_significant, _count_significant_unwhitened(problem, fit))
    yield from _check_significance(problem, len(tests.significant), n_significant)
    if fit.optimum is None:
        return
    search = CPSearch(samples.moment, "auto", options)
    if rank:
        yield from check_local_minimum(search, fit.optimum)
    elif not search.is_exact(fit.optimum) and leaves_signal(
        samples, search, fit.optimum.factors
    ):
        yield structured_residual(len(fit.optimum.factors), fit.optimum.error)


def _check_dominant_rows(
    rows: SelectedRows, problem: SampleProblem, tests: ComponentTests
) -> Iterator[Diagnostic]:
    whitened = problem.samples.rows
    non_gaussian = tests.normality.non_gaussian(whitened.dim)
    tails = tests.normality.tails[:, non_gaussian]
    filters, totals = tests.filters[non_gaussian], tests.absolute_moments[non_gaussian]
    ranges = dominant_rows(whitened, filters, tails, totals, problem.tensor.order)
    if len(ranges):
        yield Diagnostic(
            Kind.DOMINANT_ROWS,
            f"Rows {list_ranges(rows.in_input(ranges))} (counted from 0) dominate the "
            f"{_MOMENT[problem.tensor.order]} of X, so some components describe those few "
            "rows. Remove them if they are glitches. For features that describe all rows, "
            'pass a number as n_components, and n_pca_components="n_components".',
        )


def _count_significant_unwhitened(problem: SampleProblem, fit: TensorFit) -> int:
    """Test the least-squares codes of a fit that was made without whitening.

    Such a fit prefers directions of large variance, so noise gives it fewer to choose from than
    the table has columns; see `effective_dimension`.
    """
    if len(fit.components) > problem.tensor.dim:
        return 0
    samples = problem.samples
    # Whitened rows times this matrix are the rows in the coordinates of the fit.
    unwhitening = samples.rows.whitening.inverse @ problem.whitening.matrix
    filters = unit_rows(np.linalg.pinv(fit.components).T) @ unwhitening.T
    principal_variances = np.linalg.svd(unwhitening, compute_uv=False) ** 2
    dims = [effective_dimension(principal_variances, own @ own) for own in filters]
    filters = unit_rows(filters)
    normality = NormalityTests.along(samples.rows, filters)
    parity = problem.tensor.order % 2
    significant = [normality.non_gaussian(dim, parity)[i] for i, dim in enumerate(dims)]
    if any(significant) and is_elliptical(samples.subsample, filters[significant]):
        return 0
    return int(np.sum(significant))


def _check_significance(
    problem: SampleProblem, count: int, n_significant: int
) -> Iterator[Diagnostic]:
    order, dim = problem.tensor.order, problem.tensor.dim
    # Components that were asked to fill the principal directions are features, not findings.
    are_features = problem.table.is_reduced and count == dim
    if n_significant == 0:
        yield Diagnostic(
            Kind.NO_SIGNAL,
            f"The {_MOMENT[order]} of X cannot be told from sampling noise in any direction, "
            f"so the result is arbitrary. {_OTHER_ORDER[order]} Otherwise pass more rows, or "
            f"search fewer directions with n_pca_components={max(dim // 2, 1)}.",
        )
    # Beyond the dimension no filter separates a component from the others, so that a real one
    # may fail its test.
    elif n_significant < count <= dim and not are_features:
        yield Diagnostic(
            Kind.SPARE_COMPONENTS,
            f"Only {n_significant} of the {count} components can be told from the sampling "
            f"noise of the {_MOMENT[order]}. The others describe the rest of X in no "
            f"particular way; to drop them, pass n_components={n_significant}.",
        )
