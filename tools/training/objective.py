"""The audio that a batch's gains make, and how far it is from the clean audio."""

import jax
import jax.numpy as jnp
import numpy as np

from dataset import Batch
from network import BANDS, CENTRES_HZ, FEATURES, SOURCES, Layers, gains

# Speech is taken to be heard at this level.
SPEECH_DB_SPL = 82.0
BARKS_PER_BAND = 0.45
WEIGHTS = {"loudness": 1.0, "added": 0.22, "detail": 3.0, "waveform": 1.0, "log": 0.5, "envelope": 1.0, "flux": 0.6}


def synthesise(layers: Layers, batch: Batch) -> jax.Array:
    """The output by block, as `Neural::conceal` makes it but for its limiter."""
    block = batch.blocks.shape[2]
    bins, overlap = 3 * block // 2 + 1, block // 4
    edges = np.cumsum([FEATURES, SOURCES * bins, SOURCES * bins, block])
    features, real, imaginary, own, carried = jnp.split(jnp.asarray(batch.inputs, jnp.float32), edges, axis=1)
    spread = np.array([np.interp(np.arange(bins) * 100 / 3, CENTRES_HZ, row) for row in np.eye(BANDS)], np.float32)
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


def hearing(bins: int) -> tuple[jax.Array, jax.Array]:
    """A matrix from bin powers to powers in narrow Bark bands, and each band's threshold in quiet (Terhardt)."""
    hz = np.maximum(np.arange(bins) * 100 / 3, 20)
    bands = (np.arcsinh(hz / 650) * 7 / BARKS_PER_BAND).astype(int)
    members = (bands[:, None] == np.unique(bands)[None, 1:]).astype(float)
    # A handset passes 300 to 3400 Hz and favours the top; wideband only loses its rumble.
    passed = (
        1 / (1 + (110 / hz) ** 4) if hz[-1] > 4000 else (0.02 + 2 / (1 + (330 / hz) ** 4)) / (1 + (hz / 3600) ** 24)
    )
    khz = hz @ members / members.sum(axis=0) / 1000
    threshold_db = 3.64 * khz**-0.8 - 3 * np.exp(-0.6 * (khz - 3.3) ** 2)
    return jnp.asarray(members * passed[:, None] * 10 ** (SPEECH_DB_SPL / 10)), jnp.asarray(10 ** (threshold_db / 10))


def distances(clean: jax.Array, made: jax.Array) -> dict[str, jax.Array]:
    spectra = [spectrogram(clean), spectrogram(made)]
    powers = [real**2 + imaginary**2 + 1e-8 for real, imaginary in spectra]
    to_bands, threshold = hearing(powers[0].shape[1])
    heard = [power @ to_bands + threshold for power in powers]

    # Zwicker's power law. Small differences are masked, and sound that was added annoys more than sound left out.
    levels = [jnp.log(band) for band in heard]
    loudness = [0.19 * jnp.exp(0.23 * level) for level in levels]
    audible = jax.nn.relu(jnp.abs(loudness[1] - loudness[0]) - 0.15 * jnp.minimum(*loudness))
    excess = levels[1] - levels[0]
    added = jnp.mean(audible * 12 * jax.nn.sigmoid(2 * (excess - 1.6)), axis=1)

    # Square roots of magnitudes keep the harmonics in view, and with their phases the waveform.
    roots = [jnp.sqrt(jnp.sqrt(power)) for power in powers]
    waveform = sum((spectra[1][part] / roots[1] - spectra[0][part] / roots[0]) ** 2 for part in (0, 1))
    # The level every 5 ms shows clicks and smeared onsets that long frames hide.
    envelopes = [(jnp.mean(audio.reshape(2 * len(audio), -1) ** 2, axis=1) + 1e-5) ** 0.15 for audio in (clean, made)]
    # Bands should change from frame to frame about as much as speech does, neither frozen nor lurching.
    flux = [jnp.sqrt(jnp.mean(jnp.diff(jnp.log(band + 3e3), axis=0) ** 2, axis=1) + 1e-3) for band in heard]
    return {
        "loudness": jnp.mean((jnp.mean(audible**2, axis=1) + 1e-4) ** 0.7),
        "added": jnp.mean(3 * jnp.log1p(added / 3)),
        "detail": jnp.mean(jnp.sqrt(jnp.mean((roots[1] - roots[0]) ** 2, axis=1) + 1e-6)),
        "waveform": jnp.mean(jnp.sqrt(jnp.mean(waveform, axis=1) + 1e-6)),
        "log": jnp.mean(jnp.abs(jnp.log((powers[1] + 1e-6) / (powers[0] + 1e-6)))),
        "envelope": jnp.mean(jnp.abs(envelopes[1] - envelopes[0])),
        "flux": jnp.mean(jnp.abs(flux[1] - flux[0])),
    }


def objective(layers: Layers, batch: Batch) -> tuple[jax.Array, dict[str, jax.Array]]:
    terms = distances(jnp.asarray(batch.blocks[:, 0], jnp.float32), synthesise(layers, batch))
    return jnp.sum(jnp.stack([WEIGHTS[name] * term for name, term in terms.items()])), terms
