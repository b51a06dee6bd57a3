"""Overcomplete decomposition: a start, then no local search, AGJ's, or least squares."""

from typing import TYPE_CHECKING

from sksos._types import Array
from sksos.solvers.decomposition.paper import add_starts, agj_search
from sksos.solvers.run import Doubt, Refine, Run, TensorFit, weigh
from sksos.tensors.factors import Factors

if TYPE_CHECKING:
    from sksos.solvers.problems import Problem

# An array with more of its squared norm outside its symmetric part is the wrong kind.
MAX_ASYMMETRY = 0.5


def decompose(
    problem: "Problem", rank: int | None, *, init: str | Array, refine: Refine, run: Run
) -> TensorFit:
    """Find `rank` components, or as many as the problem supports."""
    # Hundreds of passes over a cluster would not do.
    tensor = problem.tensor.packed(gather=True)
    if (asymmetry := problem.asymmetry()) > MAX_ASYMMETRY:
        run.doubt(Doubt.ASYMMETRIC, share=asymmetry)
    source, start = "auto", None
    if isinstance(init, str):
        source = init
    else:
        given = weigh(tensor, init)
        start = Factors.of(given.weights, given.components, tensor.order)

    if refine is True:
        end = problem.fit_jointly(rank, source, start, run)
    else:
        # Approximate components leave a residual that looks like more components.
        rank = rank or len(problem.fit_jointly(None, "auto", None, run).factors)
        if start is None:
            start = add_starts(tensor, tensor.no_factors(), rank, source, bool(refine), run)
        if not refine:
            return weigh(tensor, start.rows)
        end = agj_search(tensor, start, source, run)
    if not end.converged:
        run.doubt(Doubt.MAX_ITER)
    return weigh(tensor, end.factors.rows, end.n_iter)
