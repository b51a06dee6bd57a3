"""One attempt of the paper's tensor decomposition (Section 5.4)."""

import numpy as np

from sksos._types import Array
from sksos.arrays.memory import require_memory
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.linalg.partial_trace import DecompositionOperator, Preconditioner

# The top eigenvector is only near a component, so more digits of it would be wasted.
EIGENVECTOR_TOL = 1e-2
# The peak memory of an attempt, in arrays of d³ entries.
ATTEMPT_COPIES = 5.1


def attempt(tensor: Array, g: Array, rng: np.random.Generator) -> Array:
    """Run "Spectral Tensor Decomposition (One Attempt)" up to its test; return two unit rows.

    `tensor` is a symmetric array of shape (d, d, d), and `g` the Gaussian vector of step 2.
    """
    dim = len(tensor)
    # 1 and 2. Form M = Σᵢⱼ ⟨g, T(aᵢ ⊗ aⱼ)⟩ (aᵢ ⊗ aⱼ)(aᵢ ⊗ aⱼ)ᵀ, implicitly.
    RMR = DecompositionOperator(tensor, g)
    # 3. Compute the top eigenvector u of R M R, and reshape R u to a matrix U.
    _, (u,) = top_eigenpairs(RMR, tol=EIGENVECTOR_TOL, random_state=rng)
    U = (Preconditioner(dim) @ u).reshape(dim, dim)
    # 4. The candidates are the top two singular vectors of U, with either sign.
    return np.linalg.svd(U)[2][:2]


def require_room_for_attempts(dim: int) -> None:
    """Refuse a dimension at which an attempt's dense tensors cannot be held."""
    require_memory(
        ATTEMPT_COPIES * dim**3,
        f"A spectral attempt on {dim:,} features",
        'Use refine=True with init="auto", or reduce the features with PCA.',
    )
