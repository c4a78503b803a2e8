"""Adam in the eigenbasis of each layer's gradients.

After Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam". The features are strongly correlated, so this
learns in far fewer updates than Adam alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from network import Layers

MEAN_MEMORY, SQUARE_MEMORY, COVARIANCE_MEMORY = 0.92, 0.99, 0.99
WEIGHT_DECAY = 0.02


class Moments(NamedTuple):
    """`mean` and `square` are in the bases. The pairs are for the rows and the columns."""

    mean: jax.Array
    square: jax.Array
    covariances: tuple[jax.Array, jax.Array]
    bases: tuple[jax.Array, jax.Array]


State = dict[str, Moments]


def start(layers: Layers) -> State:
    def moments(layer: jax.Array) -> Moments:
        rows, columns = (jnp.eye(size) for size in layer.shape)
        return Moments(jnp.zeros_like(layer), jnp.zeros_like(layer), (1e-12 * rows, 1e-12 * columns), (rows, columns))

    return {name: moments(layer) for name, layer in layers.items()}


def step(layers: Layers, gradients: Layers, state: State, rate: jax.Array) -> tuple[Layers, State]:
    """The moments start at zero and are not corrected for it, so `rate` should warm up."""
    moved, following = {}, {}
    for name, layer in layers.items():
        old = state[name]
        rows, columns = old.bases
        turned = rows.T @ gradients[name] @ columns
        mean = MEAN_MEMORY * old.mean + (1 - MEAN_MEMORY) * turned
        square = SQUARE_MEMORY * old.square + (1 - SQUARE_MEMORY) * turned**2
        moved[name] = layer - rate * (rows @ (mean / jnp.sqrt(square + 1e-20)) @ columns.T + WEIGHT_DECAY * layer)
        following[name] = old._replace(mean=mean, square=square)
    return moved, following


@jax.jit
def observe(state: State, gradients: Layers) -> State:
    """Adds to the covariances, which need not see every gradient."""

    def seen(old: Moments, gradient: jax.Array) -> Moments:
        rows, columns = (COVARIANCE_MEMORY * covariance for covariance in old.covariances)
        return old._replace(covariances=(rows + gradient @ gradient.T, columns + gradient.T @ gradient))

    return {name: seen(moments, gradients[name]) for name, moments in state.items()}


@jax.jit
def realign(state: State) -> State:
    """Moves to the covariances' present eigenvectors, and takes the moments along."""

    def realigned(old: Moments) -> Moments:
        rows, columns = (jnp.linalg.eigh(covariance)[1] for covariance in old.covariances)
        left, right = rows.T @ old.bases[0], old.bases[1].T @ columns
        return Moments(left @ old.mean @ right, left**2 @ old.square @ right**2, old.covariances, (rows, columns))

    return {name: realigned(moments) for name, moments in state.items()}
