"""Leave out the samples that have missing values, and say where most of them do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.missing import find_gaps
from sksos.arrays.selection import other_spans, select
from sksos.estimators.containers import Input

# Places that a message names.
N_NAMED = 10


@dataclass(frozen=True)
class Complete:
    """The samples without NaN."""

    data: Data
    #: Where they lie in the input.
    spans: Array
    #: The figures for a warning, if most samples were lost.
    loss: dict[str, Any] | None = None


def complete_samples(read: Input, fewest: int = 1) -> Complete:
    """Select the samples without NaN, in one pass; refuse fewer than `fewest`."""
    X = read.data
    gaps, counts = find_gaps(X)
    if not len(gaps):
        return Complete(X, other_spans(gaps, X.shape[0]))
    lost, total = int(np.diff(gaps).sum()), X.shape[0]
    places = _places(counts, read.labelled)
    if total - lost < fewest:
        raise ValueError(
            f"{lost:,} of the {total:,} samples of X hold NaN, which leaves too few. Drop or "
            f"impute {places}."
        )
    spans = other_spans(gaps, total)
    loss = {"lost": lost, "total": total, "places": places} if 2 * lost > total else None
    return Complete(select(X, spans), spans, loss)


def _places(counts: Array, labelled: Any) -> str:
    """Name the columns, or entries, that are missing at least half as often as the worst."""
    worst = np.argwhere(2 * counts >= counts.max()).tolist()
    more = f" and {len(worst) - N_NAMED:,} more" if len(worst) > N_NAMED else ""
    if counts.ndim > 1:
        return f"the entries {[tuple(place) for place in worst[:N_NAMED]]}{more}"
    names = getattr(labelled, "column_names", getattr(labelled, "columns", range(len(counts))))
    return f"the columns {[list(names)[index] for (index,) in worst[:N_NAMED]]}{more}"
