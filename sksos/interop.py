"""Hand a fitted model to another library. MNE comes with the ``mne`` extra."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sksos.estimators.ica import OvercompleteICA

__all__ = ["to_mne"]


def to_mne(model: OvercompleteICA, info: Any) -> Any:
    """Return a fitted ``mne.preprocessing.ICA`` with the linear codes of a model.

    Excluding a component there is setting its code to zero here. What the components do not
    span is kept, so with nothing excluded its ``apply`` changes nothing.

    Parameters
    ----------
    model : OvercompleteICA
        Fitted to ``raw.get_data(picks).T``, in MNE's units.
    info : mne.Info
        Of those channels alone and in their order, as from ``raw.copy().pick(picks).info``.

    Returns
    -------
    mne.preprocessing.ICA
        It plots, scores, applies and saves by MNE's own methods.
    """
    try:
        from mne.preprocessing import ICA
    except ImportError as error:
        raise ImportError("to_mne needs MNE. Run pip install mne.") from error
    if not isinstance(model, OvercompleteICA):
        raise TypeError(f"to_mne takes an OvercompleteICA, not {type(model).__name__}.")
    check_is_fitted(model)
    patterns, names = model._model["restoring"], list(info["ch_names"])
    count, width = patterns.shape
    if count > (rank := len(model.whitening_)):
        raise ValueError(
            f"MNE takes no more components than independent channels, but the model has "
            f"{count} in {rank}. Fit it with n_components=None."
        )
    if len(names) != width or list(getattr(model, "feature_names_in_", names)) != names:
        raise ValueError(
            f"The {len(names)} channels of info do not match the {width} that the model was "
            "fitted to. Pass raw.copy().pick(picks).info, with the same picks in their order."
        )
    _, spreads, axes = np.linalg.svd(patterns)
    ica = ICA(n_components=count if count > 1 else None, method="infomax")
    ica.info, ica.ch_names, ica.n_components_ = info.copy(), names, count
    ica.pre_whitener_, ica.pca_mean_ = np.ones((width, 1)), model._model["mean"].copy()
    ica.pca_components_ = axes
    ica.pca_explained_variance_ = np.r_[spreads**2, np.zeros(width - count)]
    ica.mixing_matrix_ = axes[:count] @ patterns.T
    ica.unmixing_matrix_ = np.linalg.inv(ica.mixing_matrix_)
    ica.current_fit, ica.reject_, ica.n_iter_ = "raw", None, model.n_iter_
    ica._ica_names = [f"ICA{index:03d}" for index in range(count)]
    return ica
