"""How disturbing the difference between two spectrograms is: a smooth form of the ear model in ITU-T P.862."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from network import BIN_HZ

BARKS_PER_BAND = 0.45
# The power in a Bark, over that of the threshold in quiet, of speech at a usual listening level.
LISTENING_POWER = 2.9e8
HANDSET_DB = {0: -200, 50: -52, 100: -32, 200: -12, 300: -6, 400: -2, 600: 0, 3250: 0, 3500: -8, 4000: -200}
WORST_DISTURBANCE = 45
POOLED_FRAMES = 6


class Ear(NamedTuple):
    """`bands` takes the power in bins to that in narrow bands. The rest have a value for each band."""

    bands: jax.Array
    threshold: jax.Array
    width_barks: jax.Array
    exponent: jax.Array


def ear(bins: int) -> Ear:
    hz = np.maximum(np.arange(bins) * BIN_HZ, 20)
    barks = 7 * np.arcsinh(hz / 650)
    numbers = (barks / BARKS_PER_BAND).astype(int)
    members = (numbers[:, None] == np.unique(numbers)[None, 1:]).astype(float)
    # Narrowband is heard through a handset. Wideband is heard louder, and only loses its rumble.
    handset = 10 ** (np.interp(hz, list(HANDSET_DB), list(HANDSET_DB.values())) / 10)
    passed = 8 / (1 + (100 / hz) ** 4) if hz[-1] > 4001 else handset
    khz, centres = (values @ members / members.sum(axis=0) for values in (hz / 1000, barks))
    widths = np.gradient(barks) @ members
    threshold = 10 ** ((3.64 * khz**-0.8 - 4.5 * np.minimum(1, khz)) / 10)
    exponent = 0.23 * np.clip(6 / (centres + 2), 1, 2) ** 0.15
    parts = (members * passed[:, None] / widths * LISTENING_POWER, threshold, widths, exponent)
    return Ear(*(jnp.asarray(part, jnp.float32) for part in parts))


def pooled(disturbance: jax.Array) -> jax.Array:
    """The worst frames of each 120 ms count most, and so do the worst of those stretches."""
    bounded = disturbance / (1 + (disturbance / WORST_DISTURBANCE) ** 3) ** (1 / 3) / 10
    halves = (bounded[: len(bounded) // POOLED_FRAMES * POOLED_FRAMES] ** 4).reshape(-1, POOLED_FRAMES).mean(axis=1)
    return 10 * jnp.mean((0.5 * (halves[1:] + halves[:-1]) + 1e-6) ** (1.7 / 4))


def disturbance(powers: list[jax.Array]) -> jax.Array:
    """From the clean and the made (frame, bin), at the talker's level."""
    bands, threshold, widths, exponent = ear(powers[0].shape[1])
    clean, made = (power @ bands for power in powers)
    # A listener forgives a change of level sooner than one of colour.
    gain = (clean.sum(axis=1) + 5e3) / (made.sum(axis=1) + 5e3)
    made *= jnp.clip(0.85 * gain + 0.15 * jnp.roll(gain, 2), 3e-4, 5)[:, None]

    # Zwicker's law. Small differences are masked, and sound that was added annoys more than sound left out.
    loudness = [
        0.1866 * (2 * threshold) ** exponent * jnp.expm1(exponent * jnp.log(0.5 + 0.5 * jnp.maximum(x / threshold, 1)))
        for x in (clean, made)
    ]
    audible = jax.nn.relu(jnp.abs(loudness[1] - loudness[0]) - 0.2 * jnp.minimum(*loudness)) * widths
    excess = 1.2 * jnp.log((made + 50) / (clean + 50))
    changed = jnp.sqrt(jnp.sum(audible**2, axis=1) / widths.sum() + 1e-6) * widths.sum()
    added = jnp.sum(audible * jnp.exp(jnp.minimum(excess, np.log(12))) * jax.nn.sigmoid(5 * (excess - 1.1)), axis=1)
    masking = ((clean.sum(axis=1) + 1e5) / 1e7) ** 0.04
    return 0.1 * pooled(changed / masking) + 0.0309 * pooled(added / masking)
