"""Separate the voices of a stereo recording, and write one WAV file for each.

``python plot_voices.py song.wav`` takes a file with two or more channels, in which each voice
is panned, with no delay or echo. Without a file it mixes three buzzing voices. Voices are
sparse after a cosine transform of short frames, which leaves the mixing as it is.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dct, idct
from scipy.io import wavfile

from sksos import OvercompleteICA

FRAME_SECONDS = 0.064


def read(path):
    try:
        rate, channels = wavfile.read(path)
    except (OSError, ValueError) as error:
        parser.error(f"cannot read {path} as an uncompressed WAV file: {error}")
    if channels.ndim < 2 or len(channels) < rate or not channels.std(axis=0).any():
        parser.error(f"{path} must have two or more channels, and a second of sound")
    return rate, channels - channels.mean(axis=0)


def make_voice(pitch, rate, rng, n_syllables=30, length=2600):
    """Syllables of harmonics under one formant, each with its own pitch and loudness."""
    time, harmonics = np.arange(length) / rate, np.arange(1, 13)[:, None]
    syllables = []
    for _ in range(n_syllables):
        tones = harmonics * pitch * rng.uniform(0.85, 1.15)
        gains = 1 / (1 + ((tones - rng.uniform(300, 1500)) / 300) ** 2)
        phases = 2 * np.pi * (tones * time * (1 + 0.1 * time) + rng.random(tones.shape))
        syllables.append(
            rng.random() * np.hanning(length) * (gains * np.sin(phases)).sum(axis=0)
        )
    return np.roll(np.concatenate(syllables), rng.integers(length))


def make_stereo(rate=8000):
    rng, pans = np.random.default_rng(0), np.radians([15, 45, 75])
    voices = np.transpose([make_voice(pitch, rate, rng) for pitch in (110, 165, 240)])
    return rate, voices @ np.c_[np.cos(pans), np.sin(pans)]


def by_frames(transform, signals):
    frames = signals.reshape(-1, frame, signals.shape[1])
    return transform(frames, axis=1, norm="ortho").reshape(signals.shape)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="a WAV file with two or more channels")
path = parser.parse_args().file
rate, channels = read(path) if path else make_stereo()
frame = round(FRAME_SECONDS * rate)
spectra = by_frames(dct, np.pad(channels, [(0, -len(channels) % frame), (0, 0)]))

model = OvercompleteICA(transform_algorithm="sparse", random_state=0)
voices = by_frames(idct, model.fit_transform(spectra))[: len(channels)]
print(f"{model.n_sources_} voices in {channels.shape[1]} channels")
for number, voice in enumerate(voices.T, 1):
    wavfile.write(
        f"voice_{number}.wav", rate, (30_000 * voice / (abs(voice).max() or 1)).astype(np.int16)
    )

names = [f"channel {i + 1}" for i in range(channels.shape[1])]
names += [f"voice {i + 1}" for i in range(voices.shape[1])]
layout = [["lines", name] for name in names]
figure, axes = plt.subplot_mosaic(
    layout, figsize=(11, 4.5), width_ratios=[2, 3], layout="constrained"
)
for name, signal in zip(names, np.c_[channels, voices].T, strict=True):
    color = "0.5" if name.startswith("channel") else f"C{int(name.split()[1]) - 1}"
    axes[name].plot(signal[: 10 * rate], color=color, linewidth=0.3)
    axes[name].set(xticks=[], yticks=[], frame_on=False)
    axes[name].set_ylabel(name, rotation=0, ha="right", va="center")
ax, reach = axes["lines"], np.quantile(abs(spectra[:, :2]), 0.999)
ax.plot(*spectra[:200_000, :2].T, ".", color="0.3", markersize=1)
for i, direction in enumerate(model.mixing_.T):
    ax.axline((0, 0), direction[:2], color=f"C{i}", linewidth=0.8)
ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1, xticks=[], yticks=[])
ax.set(xlabel="channel 1", ylabel="channel 2", title="Cosine coefficients, and the lines found")
figure.savefig("plot_voices.png")
