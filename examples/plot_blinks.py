"""Find the blinks in a generated 16-channel recording, and take them out."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sksos import OvercompleteICA

RATE, N_CHANNELS, SECONDS = 128, 16, 300
rng = np.random.default_rng(0)
time = np.arange(RATE * SECONDS) / RATE

# Ten-hertz rhythms spread over neighbouring channels. A blink fades from front to back.
channels, resonance = np.arange(N_CHANNELS), [1, -1.8 * np.cos(2 * np.pi * 10 / RATE), 0.81]
rhythms = lfilter([1], resonance, rng.standard_normal((len(time), N_CHANNELS // 2)), axis=0)
brain = rhythms @ np.exp(-np.abs(channels - channels[1::2, None]) / 2)
brain += rng.normal(50, 0.5, brain.shape)
onsets = (rng.random(len(time)) < 0.2 / RATE) * rng.uniform(40, 80, len(time))
X = brain + np.convolve(onsets, np.hanning(40), "same")[:, None] * np.exp(-channels / 4)

model = OvercompleteICA(random_state=0)
codes = model.fit_transform(X)
blinks = codes[:, 0].copy()  # the least Gaussian source comes first
codes[:, 0] = np.median(blinks)  # its resting level
cleaned = model.inverse_transform(codes)
left = np.linalg.norm(cleaned - brain) / np.linalg.norm(X - brain)
print(f"The error after cleaning is {left:.1%} of the blinks")

shown, picks = slice(np.flatnonzero(onsets)[1] - RATE, None), [0, 2, 5, 10]
figure, axes = plt.subplots(
    3, figsize=(10, 7), sharex=True, layout="constrained", height_ratios=[3, 1, 3]
)
offsets = -50 * np.arange(len(picks))
for ax, signals, title in (axes[0], X, "Recorded"), (axes[2], cleaned, "Cleaned"):
    ax.plot(time[shown], signals[shown, picks] - 50 + offsets, "C0", linewidth=0.6)
    ax.set(title=title, ylim=(-180, 100))
    ax.set_yticks(offsets, [f"channel {pick}" for pick in picks])
axes[1].plot(time[shown], blinks[shown], "C3", linewidth=0.6)
axes[1].set_title("The first source")
axes[2].set(xlabel="seconds", xlim=time[shown][0] + np.array([0, 15]))
figure.savefig("plot_blinks.png")
