"""A network that learns to tell concealed audio from clean by its spectrogram. It is used only in training.

Distances to the clean audio are least for a blurred, faded guess with sharp seams. The critic objects to those.
"""

import jax
import jax.numpy as jnp
import numpy as np

from network import Layers

PATCH_BINS, PATCH_FRAMES, PATCH_WIDTH, SUMMARY = 16, 5, 32, 16
LOW_PATCHES, HIGH_PATCHES, FRAME_WIDTH = 8, 7, 96
# A verdict covers this many frames on each side of its own.
REACH_FRAMES = 4


def initial(seed: int) -> Layers:
    rng = np.random.default_rng([seed, 1])

    def layer(inputs: int, outputs: int, scale: float) -> jax.Array:
        weights = rng.standard_normal((inputs, outputs)) * scale / np.sqrt(inputs)
        return jnp.asarray(np.r_[weights, np.zeros((1, outputs))], jnp.float32)

    return {
        "patch": layer(PATCH_BINS * PATCH_FRAMES, PATCH_WIDTH, 1.4),
        "height": jnp.zeros((LOW_PATCHES + HIGH_PATCHES, PATCH_WIDTH)),
        "summary": layer(PATCH_WIDTH, SUMMARY, 1.4),
        "low": layer(3 * LOW_PATCHES * SUMMARY, FRAME_WIDTH, 1.4),
        "high": layer(3 * HIGH_PATCHES * SUMMARY, FRAME_WIDTH, 0.5),
        "frame_verdict": layer(FRAME_WIDTH, 1, 0.3),
        "patch_verdict": layer(SUMMARY, 1, 0.3),
    }


def verdicts(critic: Layers, power: jax.Array) -> jax.Array:
    """From (frame, bin) to the log odds that each frame is clean, for all but `REACH_FRAMES` at either end."""

    def layer(name: str, values: jax.Array) -> jax.Array:
        flat = values.reshape(-1, values.shape[-1]) @ critic[name][:-1] + critic[name][-1]
        return flat.reshape(*values.shape[:-1], -1)

    def bend(values: jax.Array) -> jax.Array:
        return jnp.maximum(values, 0.2 * values)

    def with_neighbours(patches: jax.Array) -> jax.Array:
        frames = patches.reshape(len(patches), -1)
        return jnp.concatenate([frames[:-4], frames[2:-2], frames[4:]], axis=1)

    count = power.shape[1] // PATCH_BINS
    levels = ((jnp.log(power[:, : count * PATCH_BINS] + 3e-8) + 10) / 4).reshape(-1, count, PATCH_BINS)
    changes = 2 * jnp.diff(levels, axis=0)
    patches = jnp.concatenate([levels[2:-2], changes[:-3], changes[1:-2], changes[2:-1], changes[3:]], axis=2)
    summaries = bend(layer("summary", bend(layer("patch", patches) + critic["height"][:count])))
    low = jnp.pad(summaries[:, :LOW_PATCHES], ((0, 0), (0, max(0, LOW_PATCHES - count)), (0, 0)))
    frames = layer("low", with_neighbours(low))
    if count > LOW_PATCHES:
        frames += layer("high", with_neighbours(summaries[:, LOW_PATCHES:]))
    return (layer("frame_verdict", bend(frames)) + layer("patch_verdict", summaries[2:-2].mean(axis=1)))[:, 0]


def doubt(critic: Layers, power: jax.Array, is_step: jax.Array, clean: bool = True) -> jax.Array:
    """The cross-entropy of calling the frames clean, or not, over those that the network had a part in."""
    odds, weights = verdicts(critic, power), is_step[REACH_FRAMES:-REACH_FRAMES]
    return jnp.sum(weights * jax.nn.softplus(-odds if clean else odds)) / jnp.sum(weights)


def error(critic: Layers, powers: list[jax.Array], is_step: jax.Array) -> jax.Array:
    """What the critic itself minimises, given the clean spectrogram and the made one."""
    return doubt(critic, powers[0], is_step) + doubt(critic, powers[1], is_step, clean=False)
