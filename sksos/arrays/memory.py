"""Refuse work that cannot fit in memory, before anything is allocated."""

import os

# Assumed where the system does not say, as on Windows.
DEFAULT_MEMORY = 16 * 2**30
# The rest is left for the input and for other programs.
USABLE_SHARE = 0.75


def require_memory(n_floats: int, purpose: str, remedy: str) -> None:
    """Raise a ValueError if `n_floats` float64 values exceed the usable memory."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        installed = DEFAULT_MEMORY
    needed = 8 * n_floats
    if needed > USABLE_SHARE * installed:
        raise ValueError(
            f"{purpose} needs about {needed / 1e9:,.0f} GB of memory, too much for a "
            f"machine with {installed / 1e9:,.0f} GB. {remedy}"
        )
