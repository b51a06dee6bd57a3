"""Separate more voices than there are microphones, and write them as WAV files.

``python plot_voices.py a.wav b.wav c.wav ...`` takes one voice from each file, and without
files it makes six buzzing ones. They are mixed into fewer microphones, with no delay or echo.
Voices are sparser after a cosine transform of short frames, which leaves the mixing as it is.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dct, idct
from scipy.io import wavfile
from scipy.signal import resample_poly
from sklearn.preprocessing import normalize

from sksos import OvercompleteTensorDecomposition
from sksos.metrics import match_components

RATE, FRAME = 8000, 256
rng = np.random.default_rng(0)


def read_voice(path):
    try:
        rate, samples = wavfile.read(path)
    except (OSError, ValueError) as error:
        parser.error(f"cannot read {path} as an uncompressed WAV file: {error}")
    if len(samples) < rate or not np.ptp(
        mono := samples.reshape(len(samples), -1).mean(axis=1)
    ):
        parser.error(f"{path} is silent or shorter than a second")
    return resample_poly(mono - mono.mean(), RATE, rate)


def make_voice(pitch, n_syllables=48, length=2600):
    """Syllables of harmonics under one formant, each with its own pitch and loudness."""
    time, harmonics = np.arange(length) / RATE, np.arange(1, 13)[:, None]
    syllables = []
    for _ in range(n_syllables):
        tones = harmonics * pitch * rng.uniform(0.85, 1.15)
        gains = 1 / (1 + ((tones - rng.uniform(300, 1500)) / 300) ** 2)
        phases = 2 * np.pi * (tones * time * (1 + 0.1 * time) + rng.random(tones.shape))
        syllables.append(
            rng.random() * np.hanning(length) * (gains * np.sin(phases)).sum(axis=0)
        )
    return np.roll(np.concatenate(syllables), rng.integers(length))


def by_frames(transform, signals):
    frames = signals.reshape(-1, FRAME, signals.shape[1])
    return transform(frames, axis=1, norm="ortho").reshape(signals.shape)


def write(name, signal):
    wavfile.write(name, RATE, (30_000 * signal / (np.abs(signal).max() or 1)).astype(np.int16))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="*", help="at least three WAV files, one for each voice")
files = parser.parse_args().files
if 0 < len(files) < 3:
    parser.error("name at least three files, or none")
voices = [*map(read_voice, files)] or [*map(make_voice, (95, 115, 135, 165, 200, 240))]
length = min(map(len, voices)) // FRAME * FRAME
voices = np.transpose([voice[:length] / voice[:length].std() for voice in voices])
n_voices = voices.shape[1]
n_microphones = (2 * n_voices + 2) // 3 if n_voices > 3 else 3
# Voices that reach the microphones in nearly the same proportions cannot be told apart.
layouts = [normalize(rows) for rows in rng.standard_normal((20, n_voices, n_microphones))]
microphones = voices @ min(layouts, key=lambda rows: ((rows @ rows.T) ** 4).sum())

model = OvercompleteTensorDecomposition(
    n_voices, order=4, transform_algorithm="sparse", random_state=0
)
separated = by_frames(idct, model.fit_transform(by_frames(dct, microphones)))
partners, correlations = match_components(voices.T, separated.T)
print(
    f"{n_voices} voices from {n_microphones} microphones, correlations", correlations.round(2)
)

figure, axes = plt.subplots(n_voices, 3, figsize=(11, 1 + n_voices), layout="constrained")
for i, (left, middle, right) in enumerate(axes):
    write(f"voice_{i + 1}.wav", separated[:, partners[i]])
    left.plot(voices[: 4 * RATE, i], "k", linewidth=0.3)
    if i < n_microphones:
        write(f"microphone_{i + 1}.wav", microphones[:, i])
        middle.plot(microphones[: 4 * RATE, i], "0.5", linewidth=0.3)
    right.plot(separated[: 4 * RATE, partners[i]], linewidth=0.3)
    right.text(1, 0.5, f"r = {correlations[i]:.2f}", transform=right.transAxes)
for ax in axes.flat:
    ax.set_axis_off()
for ax, title in zip(axes[0], ["Voices (first 4 s)", "Microphones", "Separated"], strict=True):
    ax.set_title(title)
figure.savefig("plot_voices.png")
