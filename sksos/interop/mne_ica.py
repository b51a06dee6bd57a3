"""Express an `OvercompleteICA` as an ``mne.preprocessing.ICA``.

A fitted ``mne.preprocessing.ICA`` computes the sources of a column ``x`` of a recording as::

    unmixing_matrix_ @ pca_components_[:k] @ (P @ x / pre_whitener_ − pca_mean_)

``P`` is the product of the active projectors, ``pre_whitener_`` has one scale for each type of
channel, and ``pca_components_`` is orthogonal. This module fills in those attributes.
"""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from types import ModuleType
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sksos._types import Array
from sksos.estimators.ica import OvercompleteICA
from sksos.exceptions import InputWarning
from sksos.interop.mne_recordings import (
    active_projector,
    epoch_samples,
    picked_channels,
    raw_samples,
    scales_by_type,
    unsuited_channels,
)

# If the standard deviations of two types of channel differ by this factor, the smaller type
# has a hundredth of the variance, and a PCA of both keeps little of it.
_MAX_SCALE_RATIO = 10
# Projecting data for the second time changes it by less than this, even if it was stored in
# single precision in between.
_MAX_PROJECTED_FRACTION = 1e-3


def fit_mne(model: OvercompleteICA, inst: Any, picks: Any = None) -> Any:
    """Fit an ICA to an MNE recording, and return it as an ``mne.preprocessing.ICA``.

    The data is prepared as by MNE's own ``ICA.fit``. The good data channels are picked, spans
    that are annotated as bad are left out, active projectors are applied, and each type of
    channel is divided by its standard deviation. A clone of `model` is fitted to the result.

    Parameters
    ----------
    model : OvercompleteICA
        It supplies the parameters, and is not changed. MNE holds at most one component for
        each independent channel, so ``n_components="auto"`` gives that many.
    inst : mne.io.Raw or mne.Epochs
        The recording. As for any ICA, high-pass filter it first, and do not subtract a
        baseline from epochs.
    picks : str, list, slice or None, default=None
        The channels to fit, by type, name or index, as anywhere in MNE. None takes the data
        channels. Channels that are marked as bad count only if given by name or index.

    Returns
    -------
    mne.preprocessing.ICA
        It plots, scores, applies and saves by MNE's own methods. The components are in the
        model's order, least Gaussian first. Its ``method`` reads "infomax", because MNE
        accepts only the names of its own methods.

    Raises
    ------
    ValueError
        If `picks` holds channels that MNE's ICA does not take, such as triggers.

    Warns
    -----
    InputWarning
        If the recording was not high-pass filtered, or a baseline was subtracted.

    See Also
    --------
    to_mne : Convert a model that is fitted already.

    Notes
    -----
    The other warnings are those of `OvercompleteICA.fit`. The rows that they name are counted
    after the bad spans are taken out, or the epochs are joined. See ``docs/mne.md``.

    Examples
    --------
    >>> import mne
    >>> from sksos.datasets import make_symmetric_mixture
    >>> X, _, _ = make_symmetric_mixture(5000, 4, 4, random_state=0)
    >>> info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 250, "eeg")
    >>> raw = mne.io.RawArray(1e-5 * X.T, info, verbose=False)
    >>> raw = raw.filter(1, None, verbose=False)
    >>> raw.info["bads"] = ["Pz"]
    >>> fit_mne(OvercompleteICA(None), raw).ch_names
    ['Fz', 'Cz', 'Oz']
    """
    mne = _import_mne("fit_mne")
    _require_ica(model, "fit_mne")
    is_raw = isinstance(inst, mne.io.BaseRaw)
    if not (is_raw or isinstance(inst, mne.BaseEpochs)):
        raise TypeError(
            f"fit_mne takes MNE's Raw or Epochs, not {type(inst).__name__}. For an array of "
            "shape (n_channels, n_times), pass mne.io.RawArray(array, info)."
        )
    with mne.use_log_level("warning"):
        indices = picked_channels(mne, inst.info, picks)
        info = mne.pick_info(inst.info, indices)
        X = raw_samples(inst, indices) if is_raw else epoch_samples(inst, indices)
        if (projector := active_projector(mne, info)) is not None:
            X = X @ projector.T
    for fault in _faults_of_recording(inst):
        warnings.warn(fault, InputWarning, stacklevel=2)
    scales = scales_by_type(X, info)
    # Recordings are stored in single precision at best. Calibration, projection and scaling
    # hide that, and the fit would take the rounding error of a dependent channel for a source.
    X = (X / scales).astype(np.float32).astype(np.float64)

    fitted = clone(model).fit(X)
    rank = len(fitted.whitening_)
    if model.n_components == "auto" and fitted.n_components_ > rank:
        fitted.set_params(n_components=rank).fit(X)

    ica = _as_mne_ica(mne, fitted, info, scales)
    ica.n_samples_ = len(X)
    if not is_raw:
        ica.current_fit = "epochs"
        ica.reject_ = deepcopy(inst.reject)
    return ica


def to_mne(model: OvercompleteICA, info: Any) -> Any:
    """Convert a fitted `OvercompleteICA` to an ``mne.preprocessing.ICA``.

    The sources in MNE are the model's linear ones, and excluding a component there is setting
    its source to zero here. What the components do not span is kept, so with nothing excluded
    ``apply`` changes nothing. Prefer `fit_mne`, which also picks and scales the channels.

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

    Warns
    -----
    InputWarning
        If the model was fitted to channels that MNE's ICA leaves out, such as triggers or
        channels marked as bad; if its PCA has reduced types of channel in different units; or
        if channels were dropped after a projector was applied.

    See Also
    --------
    fit_mne : Fit to a recording in one call.

    Notes
    -----
    `info` holds no annotations. To leave out bad spans, fit the model to
    ``raw.get_data(picks, reject_by_annotation="omit").T``. See ``docs/mne.md``.

    Examples
    --------
    >>> import mne
    >>> from sksos.datasets import make_symmetric_mixture
    >>> X, _, _ = make_symmetric_mixture(5000, 4, 4, random_state=0)
    >>> model = OvercompleteICA(None).fit(1e-5 * X)
    >>> to_mne(model, mne.create_info(4, 250, "eeg")).n_components_
    4
    """
    mne = _import_mne("to_mne")
    _require_ica(model, "to_mne")
    check_is_fitted(model)
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an mne.Info, not {type(info).__name__}. Pass raw.info.")
    names, n_channels = list(info["ch_names"]), model.n_features_in_
    fitted_names = list(getattr(model, "feature_names_in_", names))
    if len(names) != n_channels or fitted_names != names:
        raise ValueError(
            f"The {len(names)} channels of info do not match the {n_channels} that the model "
            "was fitted to. Pass raw.copy().pick(picks).info, with the same picks in their "
            "order."
        )
    ica = _as_mne_ica(mne, model, info.copy(), scales=np.ones(n_channels))
    if faults := _faults_of_fit(mne, model, info):
        remedy = "Use sksos.interop.fit_mne(model, raw), which picks and scales the channels."
        warnings.warn(" ".join([*faults, remedy]), InputWarning, stacklevel=2)
    return ica


def _import_mne(caller: str) -> ModuleType:
    try:
        import mne
    except ImportError as error:
        raise ImportError(f"{caller} needs MNE. Run pip install mne.") from error
    return mne


def _require_ica(model: Any, caller: str) -> None:
    if not isinstance(model, OvercompleteICA):
        raise TypeError(f"{caller} takes an OvercompleteICA, not {type(model).__name__}.")


def _faults_of_recording(inst: Any) -> Iterator[str]:
    """Yield the two faults of preparation of which MNE's own ``ICA.fit`` warns."""
    if inst.info["highpass"] == 0:
        yield (
            "The recording has not been high-pass filtered, so slow drifts may take components "
            "and blur the others. Filter it first, as with raw.filter(1, None)."
        )
    if getattr(inst, "baseline", None) is not None:
        yield (
            "A baseline was subtracted from the epochs. That gives each epoch a random offset, "
            "which blurs the components. Make them with mne.Epochs(..., baseline=None)."
        )


def _covariance_root(model: OvercompleteICA) -> Array:
    """Return ``R`` of shape (rank, n_channels), where ``RᵀR`` is the training covariance."""
    return model._model["whitening"]["inverse"]


def _principal_axes(root: Array, basis: Array) -> tuple[Array, Array]:
    """Return the principal axes within the span of orthonormal rows, and their variances."""
    if not len(basis):
        return basis, np.empty(0)
    _, deviations, rotation = np.linalg.svd(root @ basis.T)
    variances = np.zeros(len(basis))
    variances[: len(deviations)] = deviations**2
    return rotation @ basis, variances


def _as_mne_ica(mne: ModuleType, model: OvercompleteICA, info: Any, scales: Array) -> Any:
    """Return MNE's form of a model that was fitted to the channels divided by `scales`."""
    patterns = model._model["restoring"]
    n_components, rank = len(patterns), len(model.whitening_)
    if n_components > rank:
        raise ValueError(
            f"MNE takes no more components than independent channels, but the model has "
            f"{n_components} in {rank}. Fit it with n_components=None."
        )
    # The first axes span the components. MNE takes the others for the next principal axes.
    basis, root = np.linalg.svd(patterns)[2], _covariance_root(model)
    axes, variances = _principal_axes(root, basis[:n_components])
    other_axes, other_variances = _principal_axes(root, basis[n_components:])

    requested = n_components if n_components > 1 else None  # MNE refuses a request for one
    ica = mne.preprocessing.ICA(n_components=requested, method="infomax")
    ica.info = info
    ica.ch_names = list(info["ch_names"])
    ica.n_components_ = n_components
    ica.pre_whitener_ = scales[:, None]
    ica.pca_mean_ = model._model["mean"].copy()
    ica.pca_components_ = np.vstack([axes, other_axes])
    ica.pca_explained_variance_ = np.concatenate([variances, other_variances])
    ica.mixing_matrix_ = axes @ patterns.T
    ica.unmixing_matrix_ = np.linalg.inv(ica.mixing_matrix_)
    ica.current_fit = "raw"
    ica.reject_ = None
    ica.n_iter_ = model.n_iter_
    ica._ica_names = [f"ICA{index:03d}" for index in range(n_components)]
    return ica


def _changes(projector: Array, root: Array) -> bool:
    """Tell whether a projector takes more than rounding error from the data of any channel."""
    removed = np.linalg.norm(root - root @ projector.T, axis=0)
    return bool((removed > _MAX_PROJECTED_FRACTION * np.linalg.norm(root, axis=0)).any())


def _faults_of_fit(mne: ModuleType, model: OvercompleteICA, info: Any) -> list[str]:
    """Return a sentence for each way in which MNE's own preparation would have mattered."""
    faults = []
    unsuited = unsuited_channels(mne, info)
    if unsuited:
        faults.append(
            f"The model was fitted to the channels {unsuited}, which are not data channels. "
            "ICA.apply will change them too, so a trigger channel loses its event codes."
        )
    if info["bads"]:
        faults.append(
            f"The model was fitted to the channels {list(info['bads'])}, which are marked as "
            "bad. ICA.apply can spread their noise to the good ones."
        )
    root = _covariance_root(model)
    with mne.use_log_level("error"):
        projector = active_projector(mne, info)
    if projector is not None and _changes(projector, root):
        faults.append(
            "MNE applies the active projectors again, on these channels alone, which changes "
            "the data that the model was fitted to. Its sources will differ from the model's."
        )
    if model.n_components_ < len(root):
        types, variances = np.array(info.get_channel_types()), np.square(root).sum(axis=0)
        of_type = {str(kind): variances[types == kind].mean() for kind in np.unique(types)}
        largest = max(of_type.values())
        faint = [kind for kind in of_type if 0 < of_type[kind] * _MAX_SCALE_RATIO**2 < largest]
        if faint:
            faults.append(
                f"The channels of the types {faint} have far smaller values than the others, "
                f"so the PCA that reduced the data to {model.n_components_} components has "
                "ignored them."
            )
    return faults
