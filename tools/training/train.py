"""Trains the network of `auto` on a folder of speech. `models/README.md` has the command.

Each round records gaps as the model so far conceals them, then fits to those and the earlier rounds'.
A finished round is kept in the work folder, so a run that was stopped carries on from it.
"""

import argparse
import itertools
import shutil
import zlib
from pathlib import Path

import jax
import numpy as np
import optax

import dataset
import network
from calls import calls
from dataset import Batch, Shard
from network import Layers
from objective import objective

RATES_HZ = (16000, 8000)
# Wideband has more codecs and bands to learn.
TURNS_HZ = (16000, 8000, 16000)
# Steps recorded at 16 kHz (half as many at 8), updates, and the peak learning rate.
ROUNDS = [(30_000, 1_500, 2e-3), (160_000, 3_000, 3e-3), (400_000, 22_000, 2.5e-3)]
HELD_OUT_STEPS = 16_000


def split(folder: Path) -> tuple[list[Path], list[Path]]:
    """Training files, and some set aside by talker: the first two words of a name such as `corpus-talker-1`."""
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".flac", ".wav"))
    aside = [path for path in files if zlib.crc32("-".join(path.stem.split("-")[:2]).encode()) % 12 == 0]
    return [path for path in files if path not in aside], aside or files


def fit(
    layers: Layers, shards: dict[int, list[Shard]], held_out: list[Batch], updates: int, peak: float, out: Path
) -> Layers:
    schedule = optax.warmup_cosine_decay_schedule(0, peak, min(300, updates // 5), updates, peak / 100)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(schedule, b2=0.99, weight_decay=0.03))

    @jax.jit
    def update(layers: Layers, state: optax.OptState, batch: Batch) -> tuple[Layers, optax.OptState]:
        changes, state = optimiser.update(jax.grad(objective, has_aux=True)(layers, batch)[0], state, layers)
        return optax.apply_updates(layers, changes), state

    state, score = optimiser.init(layers), jax.jit(objective)
    streams = {rate_hz: dataset.batches(shards[rate_hz], np.random.default_rng(updates)) for rate_hz in RATES_HZ}
    for done, rate_hz in zip(range(1, updates + 1), itertools.cycle(TURNS_HZ)):
        layers, state = jax.block_until_ready(update(layers, state, next(streams[rate_hz])))
        if done % 3000 == 0 or done == updates:
            total, terms = jax.tree.map(lambda *values: np.mean(values), *(score(layers, batch) for batch in held_out))
            print(
                f"{done}/{updates} held out {total:.4f}",
                *(f"{name} {term:.4f}" for name, term in terms.items()),
                flush=True,
            )
            network.write_model(out.with_suffix(".partial"), "auto", layers)
    network.write_model(out, "auto", layers)
    return layers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("--recorder", type=Path, default=Path("target/release/examples/record-gaps"))
    parser.add_argument("--work", type=Path, default=Path("target/training"), help="needs about 6 GB")
    parser.add_argument("--out", type=Path, default=Path("models/auto.model"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=len(ROUNDS), help="stop after this many")
    options = parser.parse_args()

    training, aside = split(options.speech)
    options.work.mkdir(parents=True, exist_ok=True)
    model = options.work / "initial.model"
    network.write_model(model, "auto", network.initial(options.seed))

    def shard(name: str, files: list[Path], rate_hz: int, steps: int) -> Shard:
        folder = options.work / f"{name}-{rate_hz}"
        if not (folder / "is_step.npy").exists():
            rng = np.random.default_rng([options.seed, rate_hz, zlib.crc32(name.encode())])
            dataset.record(folder, calls(files, rate_hz, rng), steps * rate_hz // 16000, options.recorder, model)
        return Shard(folder, rate_hz // 100)

    for index, (steps, updates, peak) in enumerate(ROUNDS[: options.rounds]):
        out = options.work / f"round{index}.model"
        if not out.exists():
            # The first round's gaps follow an untrained model's output, so later rounds leave them out.
            names = {f"round{k}": ROUNDS[k][0] for k in range(min(index, 1), index)} | {f"round{index}": steps}
            shards = {hz: [shard(name, training, hz, size) for name, size in names.items()] for hz in RATES_HZ}
            checks = [shard(f"aside{min(index, 1)}", aside, hz, HELD_OUT_STEPS) for hz in RATES_HZ]
            held_out = [b for s in checks for b in itertools.islice(dataset.batches([s], np.random.default_rng(0)), 30)]
            fit(network.read_model(model), shards, held_out, updates, peak, out)
        model = out
    shutil.copy(model, options.out)
    network.write_check(options.out, options.out.with_suffix(".check"))


if __name__ == "__main__":
    main()
