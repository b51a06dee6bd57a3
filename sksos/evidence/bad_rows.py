"""Take the mishaps out of a table, so that only its sources steer a fit."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, rows_among, spread_rows
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.selection import edited, joined, other_spans, select, source_spans
from sksos.arrays.whitening import whiten
from sksos.evidence.odd_rows import copies_of, far_rows, filler_row, length_counts
from sksos.evidence.stretches import Stretch, find_stretch

# Times that the table is looked at, as large mishaps hide smaller ones, and stretches that
# one look may find.
N_LOOKS, N_STRETCHES = 4, 8
# A stretch with no more than this gain holds nothing.
SILENT = 0.1


def _no_spans() -> Array:
    return np.empty((0, 2), int)


@dataclass(frozen=True)
class Tidied:
    """A table without its mishaps. Spans count the rows of the table as it was given."""

    #: The rows to fit, with changes of gain undone.
    rows: WhitenedRows
    #: The same rows as they were given.
    kept: Data
    #: All rows as they were given.
    given: WhitenedRows
    #: Rows that hold nothing, and rows that hold something else than the sources.
    empty: Array = field(default_factory=_no_spans)
    bad: Array = field(default_factory=_no_spans)
    levelled: bool = False

    @property
    def omitted(self) -> Array:
        """The spans of all rows that were left out."""
        return joined(np.vstack([self.empty, self.bad]))


def tidy(rows: WhitenedRows) -> Tidied:
    """Look for mishaps. That takes one pass if there are none, and two more for each kind."""
    table = Tidied(rows, rows.X, rows)
    if (filler := filler_row(rows.whitening.witness)) is not None:
        table = _mended(table, [], copies_of(filler, rows.X), _no_spans())
    for _ in range(N_LOOKS):
        rows = table.rows
        indices = spread_rows(rows.count, HELD_ENTRIES // 2 // rows.dim)
        counts, sample = rows.reduce(partial(_look, indices))
        stretches = _stretches(rows, np.vstack(sample), indices)
        far = _no_spans() if stretches else far_rows(rows, counts)
        lost = [(s.gain > SILENT, [s.start, s.stop]) for s in stretches if s.lost]
        empty, bad = (
            np.reshape([span for loud, span in lost if loud == kind], (-1, 2))
            for kind in (False, True)
        )
        gains = [stretch for stretch in stretches if not stretch.lost]
        if (
            not (stretches or len(far))
            or (mended := _mended(table, gains, joined(empty), joined(np.vstack([bad, far]))))
            is table
        ):
            break
        table = mended
    return table


def _look(indices: Array, rows: slice, z: Array) -> tuple[Array, list[Array]]:
    return length_counts(z), [rows_among(indices, rows, z)]


def _stretches(rows: WhitenedRows, z: Array, indices: Array) -> list[Stretch]:
    """Find the stretches of a sample, each once the others are mended; give them in full."""
    whitening = rows.whitening
    found: list[Stretch] = []
    if whitening.dim > len(z) / 10 or len(whitening.mean) > 10 * whitening.dim + 100:
        return found
    peaks = np.abs(whitening.inverse).max(axis=0).clip(min=1e-300)
    X = z @ (whitening.inverse / peaks)
    while len(found) < N_STRETCHES and (stretch := find_stretch(X)):
        own = slice(stretch.start, stretch.stop)
        found.append(
            replace(
                stretch,
                # The rows between those of the sample go with the stretch.
                start=int(indices[own.start - 1]) + 1 if own.start else 0,
                stop=int(indices[own.stop]) if own.stop < len(X) else rows.count,
                mean=whitening.mean + stretch.mean * peaks,
                level=whitening.mean + stretch.level * peaks,
            )
        )
        if stretch.lost:
            X, indices = np.delete(X, own, axis=0), np.delete(indices, own)
        else:
            X[own] = (X[own] - stretch.mean) / stretch.gain + stretch.level
    return found


def _mended(table: Tidied, gains: list[Stretch], empty: Array, bad: Array) -> Tidied:
    """Undo the gains and leave out the spans, unless too little would be left."""
    X, kept = table.rows.X, table.kept
    if gains:
        X = edited(X, partial(_levelled, gains))
    if len(empty) or len(bad):
        spans = other_spans(joined(np.vstack([empty, bad])), X.shape[0])
        X, kept = select(X, spans), select(kept, spans)
    if X.shape[0] <= 2 * table.rows.dim or not (whitening := whiten(X, center=True)).dim:
        return table
    given = other_spans(table.omitted, table.given.count)
    return replace(
        table,
        rows=WhitenedRows(X, whitening),
        kept=kept,
        empty=joined(np.vstack([table.empty, source_spans(given, empty)])),
        bad=joined(np.vstack([table.bad, source_spans(given, bad)])),
        levelled=table.levelled or bool(gains),
    )


def _levelled(gains: list[Stretch], rows: Array, block: Array) -> Array:
    block = block.copy()
    for stretch in gains:
        own = slice(*np.searchsorted(rows, [stretch.start, stretch.stop]))
        block[own] = (block[own] - stretch.mean) / stretch.gain + stretch.level
    return block
