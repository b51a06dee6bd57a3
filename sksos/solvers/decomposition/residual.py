"""The one stopping rule of the search: is what a fit leaves only noise?"""

from enum import Enum, auto

import numpy as np

from sksos.refine import Descent
from sksos.solvers.decomposition.proposals import proposer_for
from sksos.solvers.run import Run
from sksos.solvers.tensor_pca import FIRST_BATCH
from sksos.tensors.balancing import NOISE_SPREAD
from sksos.tensors.target import Target

# What a fit leaves of noise has peaks up to this many times as high as its level allows.
STRUCTURED = 1.1


class Leftover(Enum):
    """What the residual of a fit is."""

    NOTHING = auto()
    NOISE = auto()
    #: It has no peak, but is far louder in some directions than in others.
    UNEVEN = auto()
    STRUCTURE = auto()


def leftover(target: Target, fit: Descent, run: Run, peaks: bool = True) -> Leftover:
    """Name the residual. Without `peaks` it may hold components, as if they were not wanted."""
    if fit.error <= run.exact:
        return Leftover.NOTHING
    residual = target.minus(fit.factors)
    free = max(1 - len(fit.factors) * target.n_parameters / target.n_entries, 1e-9)
    # A residual with holes is scaled to be unbiased, so its own norm sets the level.
    highest = STRUCTURED * residual.peak * residual.noise_level / free**0.5
    if peaks and fit.error * target.norm > highest:
        proposer = proposer_for(residual, "auto", run.aside())
        summit = proposer.summits(residual.no_factors(), FIRST_BATCH // 2)[:1]
        if np.linalg.norm(residual.profiles(summit)) > highest:
            return Leftover.STRUCTURE
    # Noise reaches every direction of the target, whatever has been fitted.
    quietest = np.linalg.eigvalsh(target.gram())[0] * target.dim
    even = (
        NOISE_SPREAD**2 * max(quietest, target.eps * target.norm**2)
        > (fit.error * target.norm) ** 2 / free
    )
    return Leftover.NOISE if even else Leftover.UNEVEN
