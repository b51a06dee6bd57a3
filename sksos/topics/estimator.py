"""The estimator of topics: count the words, start from the moments, and finish by EM."""

from collections.abc import Iterator
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sksos._random import own_generator
from sksos._sklearn import COUNT, SEED, Interval, outputs_frames
from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import float_type
from sksos.diagnostics.kinds import Diagnostic, Kind
from sksos.estimators.columns import validate_columns
from sksos.estimators.containers import Input, read_array
from sksos.estimators.progress import stages
from sksos.estimators.stored import Stored
from sksos.estimators.warn import warn_of
from sksos.linalg.threads import blas_threads, one_blas_thread
from sksos.topics import corpus
from sksos.topics.em import as_columns, fit_shares, fit_topics
from sksos.topics.held_out import completion_sums
from sksos.topics.spectral_start import spectral_topics

# By default, k topics are sought in at most this many times √k dimensions. They then use an
# eighth of the rank that the moment can identify.
DIMENSIONS_PER_ROOT = 7

_PRIOR = [None, Interval(Real, 0, None, closed="left")]


class SpectralTopicModel(
    Stored, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator
):
    """Topics of a corpus from its third moment, in place of ``LatentDirichletAllocation``.

    Each document is a mixture of topics, and each topic a distribution over the words. The
    topics start as the components of the third moment of the counts, and a few steps of EM then
    fit them. So they hardly depend on the seed.

    Read more in the manual, at ``docs/topics.md``.

    .. versionadded:: 0.6.0

    Parameters
    ----------
    n_components : int, default=10
        Number of topics.
    doc_topic_prior : float or None, default=None
        The parameter of the Dirichlet prior on a document's shares: the count that is added to
        each of its topics. None is ``1 / n_components``.
    topic_word_prior : float or None, default=None
        The same for a topic's words. None is ``1 / n_components``.
    max_iter : int, default=10
        Number of steps of EM, each a pass over the corpus.
    n_pca_components : int or None, default=None
        The dimension of the third moment. Below `n_components`, its decomposition is
        overcomplete. None takes `n_components` up to 49, and ``7 √n_components`` beyond, which
        fits as well and is faster.
    random_state : int, RandomState or None, default=None
        Seeds the eigensolver and the decomposition.
    verbose : int, default=0
        If positive, show the stages of the fit.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        How often each word is expected to come from each topic, plus `topic_word_prior_`.
        Divide a row by its sum for the topic's distribution. The largest topic comes first.
    doc_topic_prior_ : float
        The prior of the shares that was used.
    topic_word_prior_ : float
        That of the topics.
    n_iter_ : int
        Number of steps of EM.
    n_features_in_ : int
        Number of words seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `X` was a frame.

    Warns
    -----
    InputWarning
        If `X` holds weights, such as tf-idf, in place of counts.
    NoSignalWarning
        If the corpus is too small or too uniform to show so many topics.

    See Also
    --------
    sksos.plotting.TopicDisplay : Plots the top words of each topic.
    OvercompleteTensorDecomposition : Decomposes the third moment.

    Examples
    --------
    >>> from sklearn.feature_extraction.text import CountVectorizer
    >>> texts = ["goal match goal team", "team goal match", "vote party vote poll"] * 20
    >>> vectorizer = CountVectorizer()
    >>> model = SpectralTopicModel(2, random_state=0).fit(vectorizer.fit_transform(texts))
    >>> vectorizer.get_feature_names_out()[model.components_.argmax(axis=1)].tolist()
    ['goal', 'vote']
    >>> model.transform(vectorizer.transform(["a poll before the vote"])).round(1)
    array([[0.2, 0.8]])
    """

    _parameter_constraints: ClassVar[dict[str, list]] = {
        "n_components": [COUNT],
        "doc_topic_prior": _PRIOR,
        "topic_word_prior": _PRIOR,
        "max_iter": [COUNT],
        "n_pca_components": [None, COUNT],
        "random_state": SEED,
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        n_components: int = 10,
        *,
        doc_topic_prior: float | None = None,
        topic_word_prior: float | None = None,
        max_iter: int = 10,
        n_pca_components: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.doc_topic_prior = doc_topic_prior
        self.topic_word_prior = topic_word_prior
        self.max_iter = max_iter
        self.n_pca_components = n_pca_components
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the topics of a corpus.

        Parameters
        ----------
        X : {sparse matrix, array-like} of shape (n_samples, n_features)
            How often each document holds each word, as from ``CountVectorizer``. It may be a
            Dask array with sparse chunks, which takes ``max_iter + 2`` passes.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not get_config()["skip_parameter_validation"]:
            self._validate_params()
        counts, labelled = _read(X, any_length=False)
        validate_columns(BaseEstimator(), labelled)  # of its names
        n_topics, n_threads = int(self.n_components), blas_threads()
        n_dimensions = self._n_dimensions()
        share_prior, word_prior = (
            1 / n_topics if prior is None else float(prior)
            for prior in (self.doc_topic_prior, self.topic_word_prior)
        )
        # The dense products are small, and idle BLAS threads would spin against the sparse
        # ones.
        with stages(self.verbose, 3 + self.max_iter) as begin, one_blas_thread():
            begin("counting")
            totals = corpus.count_totals(counts)
            if not totals.words.any():
                raise ValueError(
                    "X is all zero, so it has no word. Check the vectoriser's limits."
                )
            start, n_found = spectral_topics(
                corpus.sample_documents(counts, totals.n_nonzeros),
                totals.words / totals.words.sum(),
                n_topics,
                n_dimensions,
                own_generator(self.random_state),
                begin,
            )
            priors = share_prior, word_prior
            topics = fit_topics(counts, start, self.max_iter, priors, n_threads, begin)
        warn_of(_check(totals, n_found, n_topics))

        validate_columns(self, labelled)
        largest_first = np.argsort(-topics.sum(axis=1), kind="stable")
        self.components_ = topics[largest_first].astype(float_type(counts))
        self.doc_topic_prior_, self.topic_word_prior_ = priors
        self.n_iter_ = int(self.max_iter)
        return self

    def transform(self, X: Any, *, normalize: bool = True) -> Data:
        """Return each document's shares of the topics.

        Parameters
        ----------
        X : {sparse matrix, array-like} of shape (n_samples, n_features)
            Word counts.
        normalize : bool, default=True
            False gives the expected number of tokens from each topic, plus `doc_topic_prior_`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Each row sums to 1 if `normalize`, and an empty document has equal shares. Lazy if
            `X` is a Dask array.
        """
        counts = self._read_fitted(X, any_length=True)
        func = partial(_block_shares, self._columns(), self.doc_topic_prior_, normalize)
        width, dtype = self._n_features_out, float_type(counts)
        shares = corpus.map_documents(func, counts, width, dtype, blas_threads())
        return np.asarray(shares) if outputs_frames(self) else shares

    def score(self, X: Any, y: Any = None) -> float:
        """Return the log-likelihood of the documents; higher is better.

        Each document is split at random in two halves, and each half is predicted from the
        shares of the other. So on held-out documents, spare topics lower the score.

        Parameters
        ----------
        X : {sparse matrix, array-like} of shape (n_samples, n_features)
            Word counts.
        y : None
            Ignored.

        Returns
        -------
        float
            The sum over all tokens, in nats.
        """
        return float(self._completion(X)[0])

    def perplexity(self, X: Any) -> float:
        """Return ``exp(−score(X) / number of tokens)``; lower is better.

        Parameters
        ----------
        X : {sparse matrix, array-like} of shape (n_samples, n_features)
            Word counts.

        Returns
        -------
        float
            The number of equally likely words that would be as hard to predict.
        """
        log_likelihood, n_tokens = self._completion(X)
        if not n_tokens:
            raise ValueError(
                "X is all zero, so it has no perplexity. Pass documents with words."
            )
        return float(np.exp(-log_likelihood / n_tokens))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _n_dimensions(self) -> int:
        """Return the dimension of the third moment, which must identify the topics."""
        n_topics = int(self.n_components)
        if self.n_pca_components is None:
            return min(n_topics, int(DIMENSIONS_PER_ROOT * n_topics**0.5))
        dim = int(self.n_pca_components)
        if n_topics > (dim + 1) * (dim + 2) // 6:
            raise ValueError(
                f"A third moment in n_pca_components={dim} dimensions identifies at most "
                f"{(dim + 1) * (dim + 2) // 6} topics, and n_components is {n_topics}. Raise "
                "n_pca_components, or leave it at None."
            )
        return dim

    def _columns(self) -> Array:
        topics = self.components_.T.astype(np.float64)
        return as_columns(topics / topics.sum(axis=0).clip(min=1e-300))

    def _read_fitted(self, X: Any, any_length: bool = False) -> Data:
        check_is_fitted(self)
        counts, labelled = _read(X, any_length)
        validate_columns(self, labelled, reset=False)
        return counts

    def _completion(self, X: Any) -> Array:
        counts = self._read_fitted(X)
        func = partial(completion_sums, self._columns(), self.doc_topic_prior_)
        return corpus.reduce_documents(func, counts, blas_threads())


def _read(X: Any, any_length: bool) -> Input:
    """Return the counts, sparse if they are in memory."""
    is_sequence = isinstance(X, list | tuple) or len(getattr(X, "shape", ())) == 1
    if is_sequence and isinstance(next(iter(X), None), str):
        raise ValueError(
            "X holds texts, but must hold word counts. Use "
            "make_pipeline(CountVectorizer(), SpectralTopicModel())."
        )
    counts, labelled = read_array(X, masks=False, any_length=any_length)
    if counts.ndim != 2:
        raise ValueError(
            f"X has the shape {counts.shape}, but must be documents by words. Reshape your "
            "data: for one document, pass X.reshape(1, -1)."
        )
    return Input(corpus.as_sparse(counts), labelled)


def _block_shares(topics: Array, prior: float, normalize: bool, block: corpus.Counts) -> Array:
    shares = fit_shares(topics, prior, block).astype(np.float64)
    shares /= shares.sum(axis=1, keepdims=True)
    return (
        shares if normalize else shares * (block.sum(axis=1) + prior * topics.shape[1])[:, None]
    )


def _check(totals: corpus.Totals, n_found: int, n_topics: int) -> Iterator[Diagnostic]:
    if 2 * totals.n_fractional > totals.n_nonzeros:
        yield Diagnostic(
            Kind.NOT_COUNTS,
            "Most entries of X are not whole numbers, so they look like tf-idf weights or "
            "frequencies. A topic model draws tokens, and takes each document to be as long as "
            "the sum of its row: the shares will be too even, and the score means little. Use "
            "CountVectorizer, with max_df or stop_words against common words.",
        )
    if n_found < n_topics:
        yield Diagnostic(
            Kind.SPARE_COMPONENTS,
            f"The words of X occur together in only {n_found} independent ways, too few for "
            f"{n_topics} topics. The others start from random documents, and depend on the "
            f"seed. Pass n_components={max(n_found, 1)}, or more documents of three or more "
            "words.",
        )
