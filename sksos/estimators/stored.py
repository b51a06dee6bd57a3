"""Bring the state of a pickled estimator up to the present format."""

from typing import Any

#: The release that last changed what is stored. States from 0.1.0 carry no stamp.
FORMAT = "0.2.0"
_STAMP = "_sksos_format"


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state with its format."""
    return state | {_STAMP: FORMAT}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state in the present format, without its stamp."""
    state = dict(state)
    stored = state.pop(_STAMP, "0.1.0")
    if stored == "0.1.0":
        return _from_0_1_0(state)
    if stored != FORMAT:
        raise ValueError(
            f"This estimator was stored in the format of sksos {stored}. Upgrade sksos."
        )
    return state


def _from_0_1_0(state: dict[str, Any]) -> dict[str, Any]:
    # `mixing_` and `_sources` need the covariance of the data, which was not kept.
    if "fit_intercept" in state:
        return {"objective": "peaks"} | state
    fitted = {"_order": 3, "_sources": None} if "components_" in state else {}
    return {"order": 3, "transform_algorithm": "lstsq"} | fitted | state
