"""Find the blinks in a generated 16-channel recording, and take them out in MNE.

MNE's own ICA, by extended Infomax, cleans this recording equally well.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import lfilter
from scipy.stats import kurtosis

from sksos import OvercompleteICA
from sksos.interop import fit_mne

NAMES = "Fp1 Fp2 F7 F8 F3 F4 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2"
RATE, N_CHANNELS, SECONDS = 128, 16, 300
mne.set_log_level("error")
rng = np.random.default_rng(0)
time = np.arange(RATE * SECONDS) / RATE
channels = np.arange(N_CHANNELS)

# The brain, in microvolts: eight rhythms of ten hertz, each spread over neighbouring channels.
resonator = [1, -1.8 * np.cos(2 * np.pi * 10 / RATE), 0.81]
rhythms = lfilter([1], resonator, rng.standard_normal((len(time), N_CHANNELS // 2)), axis=0)
brain = rhythms @ np.exp(-np.abs(channels - channels[1::2, None]) / 2)
brain += rng.normal(0, 0.5, brain.shape)

# A blink comes about every five seconds, and fades from the front of the head to the back.
is_onset = rng.random(len(time)) < 0.2 / RATE
heights = np.where(is_onset, rng.uniform(40, 80, len(time)), 0)
blinks = np.convolve(heights, np.hanning(40), "same")
recorded = brain + np.outer(blinks, np.exp(-channels / 4))

info = mne.create_info(NAMES.split(), RATE, "eeg").set_montage("easycap-M1")


def high_passed(microvolts):
    """Make a recording, and filter out the slow drifts, as any ICA requires."""
    return mne.io.RawArray(1e-6 * microvolts.T, info).filter(1, None)


raw = high_passed(recorded)
recorded, brain = raw.get_data(units="uV").T, high_passed(brain).get_data(units="uV").T

ica = fit_mne(OvercompleteICA(None, random_state=0), raw)
ica.exclude = [0]  # the least Gaussian source comes first
first_source = ica.get_sources(raw).get_data()[0]
cleaned = ica.apply(raw.copy()).get_data(units="uV").T

peer = mne.preprocessing.ICA(method="infomax", fit_params={"extended": True}, random_state=0)
peer.exclude = [kurtosis(peer.fit(raw).get_sources(raw).get_data(), axis=1).argmax()]
results = {"sksos": cleaned, "MNE's ICA": peer.apply(raw.copy()).get_data(units="uV").T}
for name, result in results.items():
    error = np.linalg.norm(result - brain) / np.linalg.norm(recorded - brain)
    print(f"{name}: the error after cleaning is {error:.1%} of the blinks")

figure, axes = plt.subplots(
    3, figsize=(10, 7), sharex=True, layout="constrained", height_ratios=[3, 1, 3]
)
shown = [0, 2, 5, 10]
offsets = -50 * np.arange(len(shown))
for ax, signals, title in (
    (axes[0], recorded, "High-pass filtered"),
    (axes[2], cleaned, "Cleaned"),
):
    ax.plot(time, signals[:, shown] + offsets, "C0", linewidth=0.6)
    ax.set(title=title, ylim=(-180, 100))
    ax.set_yticks(offsets, [raw.ch_names[index] for index in shown])
axes[1].plot(time, first_source, "C3", linewidth=0.6)
axes[1].set_title("The first source")
ica.plot_components(0, axes=axes[1].inset_axes([1.01, 0, 0.12, 1]), show=False)
start = time[is_onset][1] - 1
axes[2].set(xlabel="seconds", xlim=(start, start + 15))
figure.savefig("plot_blinks.png")
