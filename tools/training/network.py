"""The network, as `src/conceal/neural/network.rs` runs it, and its file."""

import struct
import zlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

Layers = dict[str, jax.Array]

CENTRES_HZ = [0, 125, 250, 375, 500, 650, 800, 1000, 1200, 1450, 1700, 2000, 2350, 2750, 3200, 3700]
CENTRES_HZ += [4500, 5500, 6700, 8000]
BIN_HZ = 100 / 3
BANDS, BAND_FEATURES, SCALAR_FEATURES = len(CENTRES_HZ), 18, 62
FEATURES = BANDS * BAND_FEATURES + SCALAR_FEATURES
SOURCES, KNOTS, MAX_GAIN = 5, 2, 8.0
TRUNK, MESSAGE, HEAD = 256, 16, 64
BFLOAT16 = 3
HEADER_BYTES, CACHE_LINE_BYTES = 16, 64
SHAPES = {
    "input": (FEATURES, TRUNK),
    "trunk1": (TRUNK, TRUNK),
    "trunk2": (TRUNK, TRUNK),
    "messages": (TRUNK, BANDS * MESSAGE),
    "head1": (BAND_FEATURES + MESSAGE, HEAD),
    "head2": (HEAD, HEAD),
    "gains": (HEAD, KNOTS * SOURCES),
}


def initial(seed: int) -> Layers:
    """Each layer has a row for each input, then a row of biases. Every gain starts near a quarter."""
    rng = np.random.default_rng(seed)
    scales = {"trunk1": 0.5, "trunk2": 0.5, "head1": 1.2, "head2": 1.4, "gains": 0.1}
    layers = {}
    for name, (inputs, outputs) in SHAPES.items():
        weights = rng.standard_normal((inputs + 1, outputs)) * scales.get(name, 0.8) / np.sqrt(inputs)
        weights[-1] = -3.4 if name == "gains" else 0
        layers[name] = jnp.asarray(weights, jnp.float32)
    return layers


def gains(layers: Layers, features: jax.Array) -> jax.Array:
    """From (step, feature) to (step, knot, source, band)."""

    def layer(name: str, values: jax.Array) -> jax.Array:
        return values @ layers[name][:-1] + layers[name][-1]

    state = layer("input", features)
    for name in ("trunk1", "trunk2"):
        state += layer(name, jax.nn.relu(state))
    messages = layer("messages", jax.nn.relu(state)).reshape(-1, MESSAGE)
    own = features[:, : BANDS * BAND_FEATURES].reshape(-1, BAND_FEATURES)
    hidden = layer("head2", jax.nn.relu(layer("head1", jnp.concatenate([own, messages], axis=1))))
    logits = layer("gains", jax.nn.relu(hidden)).reshape(-1, BANDS, KNOTS, SOURCES)
    return MAX_GAIN * jax.nn.sigmoid(logits.transpose(0, 2, 3, 1))


def write_model(path: Path, kind: str, tensors: Layers, half: bool = True) -> None:
    """Writes format version 1 of `docs/models.md`."""

    def text(value: str) -> bytes:
        return struct.pack("<I", len(value)) + value.encode()

    def head(name: str, columns: int, count: int) -> bytes:
        return text(name) + struct.pack("<III", BFLOAT16 if half else 0, columns, count)

    body = text(kind)
    for name, tensor in tensors.items():
        values = np.asarray(tensor.astype(jnp.bfloat16 if half else jnp.float32))
        own_head = head(name, values.shape[1], values.size)
        # An empty tensor, with a name as long as it takes for the values to start on a cache line.
        blanks = -(HEADER_BYTES + len(body) + len(head("", 1, 0)) + len(own_head)) % CACHE_LINE_BYTES
        body += head(" " * blanks, 1, 0) + own_head + values.tobytes()
    path.write_bytes(b"RTPPLMDL" + struct.pack("<II", 1, zlib.crc32(body)) + body)


def read_model(path: Path) -> Layers:
    """Reads what `write_model` wrote in half precision. Features that the model never saw get no weight."""
    data, layers = path.read_bytes(), {}
    at = HEADER_BYTES + 4 + struct.unpack_from("<I", data, HEADER_BYTES)[0]
    while at < len(data):
        name_end = at + 4 + struct.unpack_from("<I", data, at)[0]
        _, columns, count = struct.unpack_from("<III", data, name_end)
        values = np.frombuffer(data, jnp.bfloat16, count, name_end + 12).reshape(-1, columns)
        if count:
            layers[data[at + 4 : name_end].decode()] = jnp.asarray(values, jnp.float32)
        at = name_end + 12 + 2 * count
    unknown = jnp.zeros((FEATURES + 1 - len(layers["input"]), TRUNK))
    layers["input"] = jnp.concatenate([layers["input"][:-1], unknown, layers["input"][-1:]])
    return layers


def write_check(model: Path, path: Path) -> None:
    """Stores what the model gives for a few random inputs, which a test holds the Rust network to."""
    features = jnp.asarray(np.random.default_rng(0).normal(0, 0.5, (4, FEATURES)), jnp.float32)
    outputs = gains(read_model(model), features).reshape(len(features), -1)
    write_model(path, "check", {"features": features, "gains": outputs}, half=False)
