"""`fit_mne` beside MNE's own ICA, and what `to_mne` says of a fit that skipped its steps."""

import warnings
from functools import partial

import mne
import numpy as np
import pytest
from helpers import mean_correlation, recording
from numpy.testing import assert_allclose, assert_array_equal

from sksos import OvercompleteICA
from sksos.exceptions import InputWarning
from sksos.interop import fit_mne, to_mne

TYPES = ["ref_meg"] + ["mag"] * 3 + ["grad"] * 4 + ["eeg"] * 6 + ["eog", "ecg", "stim"]
UNITS = {"ref_meg": 1e-11, "mag": 1e-13, "grad": 4e-12, "eeg": 1e-5, "eog": 1e-4, "ecg": 1e-3}
N_TIMES, N_SOURCES, BAD_SPAN = 4000, 5, slice(1000, 1200)
# MNE's own ICA advises on how the recording was filtered, which is no matter here.
pytestmark = [
    pytest.mark.regression,
    pytest.mark.filterwarnings("ignore:.*(filter|baseline):RuntimeWarning"),
]


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("warning"):
        yield


@pytest.fixture
def sources(rng):
    return rng.laplace(size=(N_TIMES, N_SOURCES))


def high_passed(raw):
    """Mark a recording of independent samples, which has no drift, as filtered."""
    with raw.info._unlock():
        raw.info["highpass"] = 1.0
    return raw


@pytest.fixture
def raw(unfiltered):
    return high_passed(unfiltered)


@pytest.fixture
def unfiltered(sources, rng):
    """MEG beside EEG, with triggers, a bad channel and a bad span. One source is MEG only."""
    mixing = rng.standard_normal((N_SOURCES, len(TYPES)))
    mixing[0] *= 3 * np.isin(TYPES, ["mag", "grad"])
    X = sources @ mixing + 0.02 * rng.standard_normal((N_TIMES, len(TYPES)))
    X[:, 9] += 50 * rng.standard_normal(N_TIMES)
    X[BAD_SPAN] += 30 * rng.standard_normal(X[BAD_SPAN].shape)
    X *= [UNITS.get(kind, 0) for kind in TYPES]
    X[50::200, -1] = rng.integers(1, 5, N_TIMES // 200)
    raw = mne.io.RawArray(X.T, mne.create_info(len(TYPES), 100, TYPES))
    raw.info["bads"] = ["9"]
    return raw.set_annotations(mne.Annotations(10, 2, "BAD_movement"))


def projected(raw):
    """A channel is found to be bad after the average reference was applied."""
    raw.set_eeg_reference(projection=True).apply_proj()
    raw.info["bads"] += ["10"]
    return raw


FORMS = {
    "raw": lambda raw: raw,
    "projected": projected,
    "epochs": lambda raw: mne.Epochs(
        raw, mne.find_events(raw), tmin=-0.2, tmax=1.5, baseline=None, reject={"eeg": 1.0}
    ),
}


@pytest.mark.parametrize(
    ("form", "picks"),
    [
        *((form, None) for form in FORMS),
        ("raw", "meg"),
        ("raw", ["eeg", "eog"]),
        ("raw", ["4", "5", "8", "9", "10", "11"]),
        ("raw", slice(1, 9)),
    ],
    ids=str,
)
def test_the_data_is_prepared_as_by_mnes_own_ica(raw, form, picks):
    inst = FORMS[form](raw)
    ours = fit_mne(OvercompleteICA(4, random_state=0), inst, picks)
    theirs = mne.preprocessing.ICA(4, method="infomax", max_iter=1).fit(inst, picks)
    for name in "ch_names", "n_samples_", "current_fit", "reject_":
        assert getattr(ours, name) == getattr(theirs, name)
    assert_allclose(ours.pre_whitener_, theirs.pre_whitener_)
    assert_allclose(ours.pca_mean_, theirs.pca_mean_, atol=1e-8)  # ours is of float32 values
    assert_allclose(
        ours.pca_explained_variance_, theirs.pca_explained_variance_, rtol=1e-3, atol=1e-12
    )
    cosines = np.sum(ours.pca_components_ * theirs.pca_components_, axis=1)
    assert_allclose(np.abs(cosines), 1, atol=1e-6)


@pytest.mark.parametrize("calibration", [1.0, 0.37])
def test_a_stored_average_reference_leaves_no_ghost_component(calibration, tmp_path, rng):
    X = 1e-5 * rng.laplace(size=(N_TIMES, 8)) @ rng.standard_normal((8, 8))
    info = mne.create_info(8, 100, "eeg")
    for channel in info["chs"]:
        channel["cal"] = calibration
    referenced = high_passed(mne.io.RawArray(X.T, info)).set_eeg_reference()
    referenced.save(tmp_path / "stored_raw.fif")
    stored = mne.io.read_raw_fif(tmp_path / "stored_raw.fif", preload=True)
    assert fit_mne(OvercompleteICA(None, random_state=0), stored).n_components_ == 7


def test_sources_are_found_and_other_channels_are_kept(raw, sources, tmp_path):
    model, before = OvercompleteICA(N_SOURCES, random_state=0), raw.get_data()
    fit_mne(model, raw).save(tmp_path / "model-ica.fif")
    assert not hasattr(model, "components_")
    assert_array_equal(raw.get_data(), before)

    ica = mne.preprocessing.read_ica(tmp_path / "model-ica.fif")
    found = ica.get_sources(raw).get_data().T
    good = np.delete(np.arange(N_TIMES), BAD_SPAN)
    assert mean_correlation(sources[good], found[good]) > 0.99
    assert_allclose(ica.apply(raw.copy()).get_data(), before, rtol=1e-6)
    cleaned = ica.apply(raw.copy(), exclude=[0, 1]).get_data()
    unfitted = [0, 9, -3, -2, -1]
    assert_array_equal(cleaned[unfitted], before[unfitted])


def test_picks_in_another_order_are_applied_to_the_right_channels(raw):
    model, names = OvercompleteICA(None), ["1", "4", "8", "10"]
    one, other = (fit_mne(model, raw, picks) for picks in (names, names[::-1]))
    cleaned = one.apply(raw.copy(), exclude=[0]).get_data()
    assert_allclose(other.apply(raw.copy(), exclude=[0]).get_data(), cleaned)


def test_an_automatic_count_stops_at_what_mne_holds():
    angles = np.radians([0, 60, 120])
    sources = recording(np.random.default_rng(0), 5000, 2, 3, kinds=["sparse"])[2]
    X = sources @ np.c_[np.cos(angles), np.sin(angles)]
    model = OvercompleteICA(random_state=0)
    raw = high_passed(mne.io.RawArray(X.T, mne.create_info(2, 100, "eeg")))
    assert model.fit(X).n_components_ == 3
    assert fit_mne(model, raw).n_components_ == 2


def test_what_cannot_be_fitted_is_refused_with_a_remedy(raw):
    model = OvercompleteICA(3, random_state=0)
    with pytest.raises(ValueError, match=r"\['16'\].*picks=None"):
        fit_mne(model, raw, ["eeg", "stim"])
    with pytest.raises(TypeError, match="RawArray"):
        fit_mne(model, raw.get_data())

    untyped = mne.io.RawArray(raw.get_data(["8", "10", "11"], 0, 1000), mne.create_info(3, 100))
    with pytest.raises(ValueError, match="set_channel_types"):
        fit_mne(model, untyped)
    untyped.set_channel_types(dict.fromkeys(untyped.ch_names, "eeg"), on_unit_change="ignore")
    untyped = high_passed(untyped)
    untyped.info["bads"] = untyped.ch_names
    with pytest.raises(ValueError, match="marked as bad"):
        fit_mne(model, untyped)
    untyped.info["bads"] = []
    untyped.set_annotations(mne.Annotations(0, 10, "bad"))
    with pytest.raises(ValueError, match="set_annotations"):
        fit_mne(model, untyped)
    assert fit_mne(model, untyped.set_annotations(None)).n_components_ == 3


@pytest.mark.parametrize(
    ("picks", "named"),
    [([8, 10, 11, 16], "'16'"), ([8, 9, 10, 11], "'9'"), ([1, 2, 8, 10, 11], "'mag'")],
    ids=["trigger", "bad channel", "units"],
)
def test_to_mne_warns_where_fit_mne_would_differ(raw, picks, named):
    picked = raw.pick(picks)
    X = picked.get_data(reject_by_annotation="omit").T
    model = OvercompleteICA(3, random_state=0, outlier_policy="keep").fit(X)
    with pytest.warns(InputWarning, match=f"{named}.*fit_mne"):
        to_mne(model, picked.info)
    assert fit_mne(model, picked).n_components_ == 3


def test_to_mne_warns_if_a_projector_would_change_the_data_again(raw):
    eeg = raw.crop(0, 9.9).pick("eeg", exclude="bads")
    eeg.set_eeg_reference(projection=True).apply_proj()
    model = OvercompleteICA(3, random_state=0)
    to_mne(model.fit(eeg.get_data().T), eeg.info)
    eeg.drop_channels("8")
    with pytest.warns(InputWarning, match="projectors.*fit_mne"):
        to_mne(model.fit(eeg.get_data().T), eeg.info)


@pytest.mark.filterwarnings("ignore::sksos.exceptions.NoSignalWarning")  # any sources will do
def test_to_mne_orders_the_further_axes_by_variance(raw):
    eeg = raw.pick("eeg", exclude="bads").crop(0, 9.9)
    X = eeg.get_data().T
    ica = to_mne(OvercompleteICA(2, random_state=0).fit(X), eeg.info)
    left, singular, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    best = left[:, :4] * singular[:4] @ right[:4] + X.mean(axis=0)
    assert_allclose(ica.apply(eeg, n_pca_components=4).get_data().T, best, atol=1e-14)


@pytest.mark.parametrize("highpass", [None, 1])
@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_drift_and_baselines_are_reported_as_by_mne(unfiltered, highpass, baseline):
    raw = unfiltered.pick("eeg").filter(highpass, 40)
    epochs = mne.Epochs(raw, mne.make_fixed_length_events(raw), baseline=baseline, preload=True)
    expected = ["not been high-pass"] * (not highpass) + ["baseline"] * bool(baseline)
    for fit in (
        mne.preprocessing.ICA(3).fit,
        partial(fit_mne, OvercompleteICA(3, random_state=0)),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit(epochs)
        text = " ".join(str(warning.message) for warning in caught)
        assert [word for word in ("not been high-pass", "baseline") if word in text] == expected
