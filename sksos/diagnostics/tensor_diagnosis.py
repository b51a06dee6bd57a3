"""Which checks apply to the two tensor estimators, for each kind of input."""

from collections.abc import Iterator

from sksos.diagnostics.cp_checks import (
    check_cancellation,
    check_count,
    check_iterations,
    check_rank_bound,
    check_spectral_limit,
    check_uniqueness,
)
from sksos.diagnostics.input_checks import check_asymmetry, check_diagonals, check_tensor_input
from sksos.diagnostics.kinds import Diagnostic
from sksos.diagnostics.sample_checks import check_samples
from sksos.diagnostics.tensor_checks import (
    ZERO_TENSOR,
    check_components,
    check_observed_entries,
    check_spikes,
    check_tensor_fit,
)
from sksos.problems.cp_problem import CPProblem
from sksos.problems.row_selection import SelectedRows
from sksos.problems.sample_problem import SampleProblem
from sksos.problems.tensor_problem import IncompleteProblem, TensorProblem
from sksos.refine.optimum import Optimum
from sksos.solvers.options import Refine, SolverOptions
from sksos.solvers.tensor_fit import TensorFit
from sksos.tensors.factors import Factors
from sksos.tensors.target import max_rank

MOMENT_ADVICE = " If X is a moment, whose noise is uneven, pass the samples themselves."


def diagnose_decomposition(
    rows: SelectedRows,
    problem: CPProblem,
    fit: TensorFit,
    options: SolverOptions,
    *,
    rank: int | None,
    refine: Refine,
    spectral_start: bool,
) -> Iterator[Diagnostic]:
    """Check a CP decomposition. `rank` is the one that was requested, if any was."""
    yield from _check_any_fit(rows, problem, fit, options, rank, refine)
    if problem.is_zero():
        return
    if isinstance(problem, TensorProblem):
        yield from check_asymmetry(problem.tensor)
    if refine is True and not isinstance(problem, SampleProblem):
        yield from check_components(problem.tensor, fit, rank, options)
    if refine is not True and spectral_start:
        sought = rank or len(fit.optimum.factors if fit.optimum else fit.weights)
        yield from check_spectral_limit(problem.tensor, fit, sought, options)


def diagnose_spikes(
    rows: SelectedRows,
    problem: CPProblem,
    fit: TensorFit,
    options: SolverOptions,
    *,
    rank: int | None,
    refine: Refine,
) -> Iterator[Diagnostic]:
    """Check the result of tensor PCA."""
    yield from _check_any_fit(rows, problem, fit, options, rank, refine)
    # Samples have their own test, and only the best spike can be compared with that of noise.
    if refine is True and not (isinstance(problem, SampleProblem) or problem.is_zero()):
        yield from check_spikes(problem.tensor, fit, options)


def _check_any_fit(
    rows: SelectedRows,
    problem: CPProblem,
    fit: TensorFit,
    options: SolverOptions,
    rank: int | None,
    refine: Refine,
) -> Iterator[Diagnostic]:
    tensor, has_samples = problem.tensor, isinstance(problem, SampleProblem)
    yield from check_rank_bound(rank, max_rank(tensor.dim, tensor.order), tensor.dim)
    if isinstance(problem, SampleProblem):
        yield from check_samples(rows, problem, fit, rank, options)
    elif problem.is_zero():
        yield ZERO_TENSOR
    else:
        yield from check_tensor_fit(tensor, fit, rank, options)
    if isinstance(problem, TensorProblem):
        yield from check_tensor_input(rows.data, tensor, fit)
        yield from check_diagonals(tensor, fit, options)
    if problem.is_zero():
        return
    if isinstance(problem, IncompleteProblem):
        yield from check_observed_entries(problem.tensor, len(fit.weights), rank)
    advice = "" if has_samples else MOMENT_ADVICE
    yield from check_iterations(fit.converged, options, advice)
    yield from check_cancellation(tensor, fit, options)
    yield from check_count(rank, len(fit.weights))
    # Uniqueness is a property of a minimum, and very slow to test where components diverge.
    if refine is True and fit.converged:
        factors = Factors.of(fit.weights, fit.components, tensor.order)
        optimum = Optimum(factors, fit.error, fit.n_iter, fit.converged)
        # Most of what a fit leaves of real rows is structure that it does not model.
        yield from check_uniqueness(
            tensor, optimum, options, residual_is_noise=not has_samples, advice=advice
        )
