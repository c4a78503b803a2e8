"""The audio that a batch's gains make, and how far it is from the clean audio."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import critic
import hearing
from dataset import Batch
from network import BANDS, BIN_HZ, CENTRES_HZ, FEATURES, SOURCES, Layers, gains

WEIGHTS = {"detail": 1.0, "waveform": 0.35, "log": 0.17, "envelope": 0.35}
# By the samples in a block. Seams are harder to hear in a handset's band.
CRITIC_WEIGHTS = {160: 0.65, 80: 0.12}


def synthesise(layers: Layers, batch: Batch) -> jax.Array:
    """The output by block, as `Neural::conceal` makes it but for its limiter."""
    block = batch.blocks.shape[2]
    bins, overlap = 3 * block // 2 + 1, block // 4
    edges = np.cumsum([FEATURES, SOURCES * bins, SOURCES * bins, block])
    features, real, imaginary, own, carried = jnp.split(jnp.asarray(batch.inputs, jnp.float32), edges, axis=1)
    spread = np.array([np.interp(np.arange(bins) * BIN_HZ, CENTRES_HZ, row) for row in np.eye(BANDS)], np.float32)
    by_bin = gains(layers, features) @ spread
    parts = [
        sum(by_bin[:, :, k] * part[:, None, k * bins : (k + 1) * bins] for k in range(SOURCES))
        for part in (real, imaginary)
    ]
    knots = jnp.fft.irfft(jax.lax.complex(*parts))[..., block : 2 * block + overlap]
    progress = np.minimum(np.arange(block + overlap) / block, 1)
    mixed = knots[:, 0] * (1 - progress) + knots[:, 1] * progress
    made = own * mixed[:, :block] + jnp.pad(
        carried * jnp.roll(mixed[:, block:], 1, axis=0), ((0, 0), (0, block - overlap))
    )
    return jnp.asarray(batch.blocks[:, 1], jnp.float32).at[batch.places].add(made, mode="drop")


def spectrogram(blocks: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Real and imaginary parts of 30 ms frames, a block apart, scaled so that a frame's bins sum to its power."""
    frames = jnp.concatenate([blocks[:-2], blocks[1:-1], blocks[2:]], axis=1)
    window = np.hanning(frames.shape[1])
    spectra = jnp.fft.rfft(frames * (window / np.sqrt(np.sum(window**2) * len(window) / 2)).astype(np.float32))
    return spectra.real, spectra.imag


class Judged(NamedTuple):
    """The terms of the objective, the clean and the made spectrogram, and which frames the network had a part in."""

    terms: dict[str, jax.Array]
    powers: list[jax.Array]
    is_step: jax.Array


def objective(layers: Layers, judge: Layers | None, batch: Batch, ear_weight: float) -> tuple[jax.Array, Judged]:
    clean, made = jnp.asarray(batch.blocks[:, 0], jnp.float32), synthesise(layers, batch)
    spectra = [spectrogram(clean), spectrogram(made)]
    powers = [real**2 + imaginary**2 + 1e-8 for real, imaginary in spectra]
    # Square roots of magnitudes keep the harmonics in view, and with their phases the waveform.
    roots = [jnp.sqrt(jnp.sqrt(power)) for power in powers]
    waveform = sum((spectra[1][part] / roots[1] - spectra[0][part] / roots[0]) ** 2 for part in (0, 1))
    # The level every 5 ms shows clicks and smeared onsets that long frames hide.
    envelopes = [(jnp.mean(audio.reshape(2 * len(audio), -1) ** 2, axis=1) + 1e-5) ** 0.15 for audio in (clean, made)]
    terms = {
        "disturbance": hearing.disturbance(powers),
        "detail": jnp.mean(jnp.sqrt(jnp.mean((roots[1] - roots[0]) ** 2, axis=1) + 1e-6)),
        "waveform": jnp.mean(jnp.sqrt(jnp.mean(waveform, axis=1) + 1e-6)),
        "log": jnp.mean(jnp.abs(jnp.log((powers[1] + 1e-6) / (powers[0] + 1e-6)))),
        "envelope": jnp.mean(jnp.abs(envelopes[1] - envelopes[0])),
    }
    total = ear_weight * terms["disturbance"] + sum(weight * terms[name] for name, weight in WEIGHTS.items())
    is_step = jnp.zeros(len(clean)).at[batch.places].set(1.0, mode="drop")[1:-1]
    if judge:
        terms["critic"] = critic.doubt(judge, powers[1], is_step)
        total += CRITIC_WEIGHTS[clean.shape[1]] * terms["critic"]
    return total, Judged(terms, powers, is_step)
