"""The estimator of wrong cells: read the columns, fit the model, and seek the identities."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, OutlierMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sksos._random import own_generator
from sksos._sklearn import CONTAMINATION, SEED, StrOptions, outputs_frames
from sksos._types import Array, Data, Seed
from sksos.cellwise import checks, partitions
from sksos.cellwise.cell_model import fit_cell_model
from sksos.cellwise.containers import Container
from sksos.cellwise.identities import equation
from sksos.cellwise.identity_search import find_identities
from sksos.cellwise.layout import categorical_mask, fitted_rows, read_layout, used_columns
from sksos.cellwise.results import blanked_table, contribution_table, report_lines, score_table
from sksos.cellwise.suspects import LIMIT, detector_of
from sksos.estimators.columns import validate_columns
from sksos.estimators.progress import stages
from sksos.estimators.stored import Stored
from sksos.estimators.warn import warn_of
from sksos.stats.outlier_fence import limit_of_fraction


class CellwiseOutlierDetector(
    Stored, OutlierMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator
):
    """Find the wrong cells of a raw table, and the identities among its columns.

    Each cell is compared with its prediction from the rest of its row. `explain` lists the
    suspect cells with the values that they should have, and `transform` makes them missing.
    The table may hold numbers, booleans, categories, text, dates and missing cells, and needs
    no encoder, scaler or imputer.

    Read more in the manual, at ``docs/cellwise.md``.

    .. versionadded:: 0.6.0

    Parameters
    ----------
    contamination : "auto" or float, default="auto"
        The fraction of the training rows that `predict` flags; fewer if scores tie at the
        limit. "auto" flags a row if some cell's value is about 100 times as probable if it is
        wrong as if it is right, so a clean table may get no flag. 0 widens that limit until no
        training row is flagged.
    categorical_features : "from_dtype", array-like or None, default="from_dtype"
        Columns of categories, booleans or repeated text are always categorical. Give the names,
        the positions or a boolean mask of any others, such as codes that are stored as numbers.
        None is the same as "from_dtype".
    random_state : int, RandomState or None, default=None
        Seeds the search for identities, which it affects only where eigenvalues tie.
    verbose : int, default=0
        If positive, show the stages of the fit.

    Attributes
    ----------
    relations_ : list of dict
        The identities. Each has its ``"equation"`` as text, its ``"columns"``, and the
        ``"fraction"`` of the rows that obey it, among those that have all its cells.
    ignored_features_ : list
        The columns that are not checked: free text, identifiers and empty ones. Here and
        elsewhere, the columns of an array are known by their positions.
    offset_ : float
        The `score_samples` below which a row is flagged.
    n_features_in_ : int
        Number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they were all strings.

    Warns
    -----
    InputWarning
        If a column of numbers or dates holds entries that cannot be parsed, or the rows are too
        few.

    See Also
    --------
    PlantedSparseVector : Finds unusual rows, whose cells need not be wrong.
    sksos.plotting.OutlierDisplay : Plots the scores, and the cells behind the highest.

    References
    ----------
    Rousseeuw and Van den Bossche, "Detecting deviating data cells", Technometrics 60, 2018, for
    the problem of cellwise outliers.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> orders = pd.DataFrame(rng.uniform(5, 80, (300, 2)).round(2), columns=["net", "postage"])
    >>> orders["total"] = (orders["net"] + orders["postage"]).round(2)
    >>> orders.loc[7, "total"] *= 10
    >>> model = CellwiseOutlierDetector().fit(orders)
    >>> model.relations_[0]["equation"]
    'total = net + postage'
    >>> model.explain(orders)[["row", "column", "observed", "expected"]]
       row column observed expected
    0    7  total    778.9    77.89
    """

    _parameter_constraints: ClassVar[dict[str, list]] = {
        "contamination": CONTAMINATION,
        "categorical_features": [StrOptions({"from_dtype"}), "array-like", None],
        "random_state": SEED,
        "verbose": ["verbose"],
    }
    #: For `OutlierDisplay`: the contributions are parts of the score, and not of its square.
    _contribution_power = 1

    def __init__(
        self,
        contamination: float | str = "auto",
        categorical_features: Any = "from_dtype",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.contamination = contamination
        self.categorical_features = categorical_features
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn how the columns of `X` depend on each other. It may hold errors itself.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            From pandas, Polars, Dask or NumPy.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not get_config()["skip_parameter_validation"]:
            self._validate_params()
        with stages(self.verbose, 4) as begin:
            begin("reading the columns")
            table = partitions.in_memory(X)
            validate_columns(BaseEstimator(), table.X)  # of its names
            names, strays = table.names, dict[int, list]()
            checks.require_rows(table.n_rows)
            layout, formats = read_layout(
                table, categorical_mask(self.categorical_features, names)
            )
            checks.require_usable(layout, names, formats)
            cells, columns = fitted_rows(layout, table, strays), used_columns(layout)

            begin("fitting the cells")
            n_numbers = layout["n_numbers"]
            is_time = np.array(
                [column["kind"] == "time" for column in columns[:n_numbers]], bool
            )
            n_levels = [len(column["levels"]) for column in columns[n_numbers:]]
            model = fit_cell_model(cells, is_time, n_levels)

            begin("seeking identities")
            seed = int(own_generator(self.random_state).integers(2**31))
            identities = find_identities(cells[:, :n_numbers], model["steps"], is_time, seed)
            detector = detector_of(model, identities, cells)

            begin("setting the limit")
            limit = LIMIT
            if self.contamination != "auto":
                scores = score_table(layout, detector, table, {})[:, 0]
                limit = limit_of_fraction(scores, float(self.contamination))
                limit = limit if self.contamination else max(limit, LIMIT)
        warn_of(
            [
                *checks.check_text(names, strays, formats),
                *checks.check_length(layout, len(cells)),
            ]
        )

        validate_columns(self, table.X)
        self._layout, self._detector, self.offset_ = layout, detector, -limit
        self._told_strays = strays
        self.ignored_features_ = [
            name for j, name in enumerate(names) if j not in layout["used"]
        ]
        words = [table.words[index] for index in layout["used"]]
        self.relations_: list[dict[str, Any]] = [
            {
                "equation": equation(identity, words),
                "columns": [
                    names[index] for index in np.sort(layout["used"][identity["columns"]])
                ],
                "fraction": identity["fraction"],
            }
            for identity in identities
        ]
        return self

    def score_samples(self, X: Any) -> Data:
        """Return the negative of each row's score, so that lower is more suspect.

        The score is ``log(1 + L)``, where ``L`` is the largest likelihood ratio of "wrong" to
        "right" among the row's cells. A row that breaks an identity has at least the score that
        the rarity of such breaks gives. In a column with many flagged training cells,
        the part beyond the default limit is scaled down.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            Training rows or new ones.

        Returns
        -------
        ndarray of shape (n_samples,)
            A lazy Dask array if `X` is from Dask.
        """
        return -self._per_row(X, score_table, width=1)[:, 0]

    def decision_function(self, X: Any) -> Data:
        """Return ``score_samples(X) − offset_``, which is negative for suspect rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            Rows to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            A lazy Dask array if `X` is from Dask.
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Data:
        """Return −1 for a row with a suspect cell, and +1 for the others.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            Rows to label.

        Returns
        -------
        ndarray of shape (n_samples,)
            A lazy Dask array if `X` is from Dask.
        """
        return np.where(self.decision_function(X) >= 0, 1, -1)

    def feature_contributions(self, X: Any) -> Data:
        """Share each row's score among its cells, by their chances of being the wrong one.

        A further wrong cell has its share of the score that is left without the earlier ones.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            Rows to explain.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Not negative, and 0 for a missing or ignored cell. A row's largest is the cell to
            blame. A lazy Dask array if `X` is from Dask.
        """
        check_is_fitted(self)
        func = partial(contribution_table, limit=-self.offset_)
        return self._per_row(X, func, width=self.n_features_in_)

    def explain(self, X: Any) -> Any:
        """List the suspect cells of the flagged rows, worst first.

        Where several cells would each account for a row, as those of a sum may, all of them are
        listed, and they share its score. Each one's expected value then assumes that the others
        are right.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            Rows to explain.

        Returns
        -------
        DataFrame or dict of ndarray
            A frame if `X` is one, with these columns:

            - ``"row"``: the label in a pandas index, or else the position;
            - ``"column"``: the name, or else the position;
            - ``"observed"`` and ``"expected"``: values in the column's own type;
            - ``"score"``: the cell's share of its row's score;
            - ``"relation"``: the equation that the cell breaks, or None.
        """
        strays: dict[int, list] = {}
        header, equations = self._header(X), [one["equation"] for one in self.relations_]
        lines = partial(
            report_lines, self._layout, self._detector, -self.offset_, equations, strays
        )
        report = partitions.report(X, lines)
        self._warn_of_new(header, strays)
        return report

    def transform(self, X: Any) -> Any:
        """Return a copy of `X` in which the cells that `explain` lists are missing.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            Rows to clean.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features)
            Of the type of `X`, and lazy if that is from Dask. Whole numbers and booleans take a
            dtype that can be missing.
        """
        strays: dict[int, list] = {}
        header = self._header(X)
        func = partial(blanked_table, self._layout, self._detector, -self.offset_, strays)
        blanked = partitions.map_tables(func, X, header, lazily=not outputs_frames(self))
        self._warn_of_new(header, strays)
        has_names = all(isinstance(name, str) for name in header.names)
        if has_names and not hasattr(self, "feature_names_in_"):
            return np.asarray(blanked)  # its names are not those of get_feature_names_out
        return blanked

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _header(self, X: Any) -> Container:
        """Check the columns of `X` against the fit; return it, or none of its lazy rows."""
        check_is_fitted(self)
        header = partitions.header(X)
        validate_columns(self, header.X, reset=False)
        return header

    def _per_row(self, X: Any, func: Callable[..., Array], width: int) -> Data:
        header, strays = self._header(X), dict[int, list]()
        bound = partial(func, self._layout, self._detector, strays=strays)
        result = partitions.map_rows(bound, X, header, width)
        self._warn_of_new(header, strays)
        return result

    def _warn_of_new(self, header: Container, strays: dict[int, list]) -> None:
        """Warn of the unreadable entries of which the fit has not warned."""
        new = {}
        for index, entries in strays.items():
            told = set(self._told_strays.get(index, []))
            if untold := [entry for entry in entries if entry not in told]:
                new[index] = untold
        warn_of(checks.check_text(header.names, new, {}))
