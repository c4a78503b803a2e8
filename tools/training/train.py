"""Trains the network of `auto` on a folder of speech. `models/README.md` has the command.

Each round records gaps as the model so far conceals them, then fits to those and the earlier rounds'.
A finished round is kept in the work folder, so a run that was stopped carries on from it.
"""

import argparse
import itertools
import pickle
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import optax

import critic
import dataset
import network
import soap
from calls import calls
from dataset import Batch, Shard
from network import Layers
from objective import objective

RATES_HZ = (16000, 8000)
# Batches of each rate in turn. Wideband has the codecs with a state to repair, and so more to learn.
TURNS = (2, 1)
PEAK_RATE = 1.5e-3
WARM_UP_UPDATES = 300
HELD_OUT_STEPS = 16_000
CRITIC_OPTIMISER = optax.adam(1e-3, b1=0.7, b2=0.99)


class Round(NamedTuple):
    """The steps recorded for each turn, the updates, and the learning rate at the end as a share of the peak."""

    steps: int
    updates: int
    last_rate: float
    has_critic: bool
    # The weight of the ear model by rate, and the share of calls by rate that are given long gaps.
    ear_weights: tuple[float, float] = (0.5, 0.5)
    outage_shares: tuple[float, float] = (0, 0)


ROUNDS = [
    Round(20_000, 1_000, 1.0, False),
    Round(150_000, 6_000, 1.0, False),
    Round(250_000, 12_000, 0.7, True),
    Round(300_000, 12_000, 0.3, True, (0.58, 1.0), (0.03, 0.2)),
    Round(0, 10_000, 0.01, True, (0.58, 1.0)),
]


def tuning(updates: int) -> list[Round]:
    """In place of `ROUNDS` for a model that is trained already. In the first round only the new critic learns."""
    return [
        # Tuning gains more from fresh gaps than from further updates on the same ones.
        Round(16 * updates, 400, 0.0, True, (0.58, 1.0), (0.03, 0.2)),
        Round(0, updates // 40, 0.2, True, (0.58, 1.0)),
        Round(0, updates // 2, 0.1, True, (0.58, 1.0)),
        Round(0, updates // 2, 0.002, True, (0.58, 1.0)),
    ]


class Progress(NamedTuple):
    layers: Layers
    moments: soap.State
    critic: Layers
    critic_moments: optax.OptState


def split(folder: Path) -> tuple[list[Path], list[Path]]:
    """Training files, and some set aside by talker: the first two words of a name such as `corpus-talker-1`."""
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".flac", ".wav"))
    aside = [path for path in files if zlib.crc32("-".join(path.stem.split("-")[:2]).encode()) % 12 == 0]
    return [path for path in files if path not in aside], aside or files


@jax.jit(static_argnames="plan")
def update(old: Progress, batch: Batch, rate: jax.Array, plan: Round) -> tuple[Progress, Layers]:
    """Also returns the network's gradients."""
    judge = old.critic if plan.has_critic else None
    ear_weight = plan.ear_weights[RATES_HZ.index(100 * batch.blocks.shape[2])]
    gradients, judged = jax.grad(objective, has_aux=True)(old.layers, judge, batch, ear_weight)
    layers, moments = soap.step(old.layers, gradients, old.moments, rate)
    if not plan.has_critic:
        return old._replace(layers=layers, moments=moments), gradients
    errors = jax.grad(critic.error)(old.critic, judged.powers, judged.is_step)
    changes, critic_moments = CRITIC_OPTIMISER.update(errors, old.critic_moments)
    return Progress(layers, moments, optax.apply_updates(old.critic, changes), critic_moments), gradients


@jax.jit
def score(layers: Layers, batch: Batch) -> dict[str, jax.Array]:
    return objective(layers, None, batch, 1)[1].terms


def fit(
    progress: Progress, rounds: list[Round], index: int, batches: Iterator[Batch], held_out: list[Batch]
) -> Progress:
    plan, first_rate = rounds[index], rounds[max(index - 1, 0)].last_rate
    # Rounds that weigh the objective alike share one compiled update.
    weighing = Round(0, 0, 0.0, plan.has_critic, plan.ear_weights)
    for done, batch in zip(range(1, plan.updates + 1), batches, strict=False):
        rate = PEAK_RATE * np.interp(done, [0, plan.updates], [first_rate, plan.last_rate])
        warming = index == 0 and done < WARM_UP_UPDATES
        rate *= done / WARM_UP_UPDATES if warming else 1
        progress, gradients = jax.block_until_ready(update(progress, batch, np.float32(rate), weighing))
        if done % 5 == 0 or warming:
            progress = progress._replace(moments=soap.observe(progress.moments, gradients))
        if done % (30 if warming else 150) == 0:
            progress = progress._replace(moments=soap.realign(progress.moments))
        if done % 3000 == 0 or done == plan.updates:
            terms = jax.tree.map(lambda *values: np.mean(values), *(score(progress.layers, b) for b in held_out))
            print(f"round {index}, {done}/{plan.updates}:", *(f"{k} {v:.4f}" for k, v in terms.items()), flush=True)
            if not np.isfinite(list(terms.values())).all():
                raise SystemExit("training has diverged; remove the latest recording and try another --seed")
    return progress


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("--recorder", type=Path, default=Path("target/release/examples/record-gaps"))
    parser.add_argument("--work", type=Path, default=Path("target/training"), help="needs up to 25 GB")
    parser.add_argument("--out", type=Path, default=Path("models/auto.model"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, help="stop after this many")
    parser.add_argument("--tune", type=Path, metavar="MODEL", help="start from this model, not from nothing")
    parser.add_argument("--updates", type=int, default=8000, help="how long to tune for (default: %(default)s)")
    options = parser.parse_args()
    rounds = (tuning(options.updates) if options.tune else ROUNDS)[: options.rounds]

    training, aside = split(options.speech)
    options.work.mkdir(parents=True, exist_ok=True)
    layers = network.read_model(options.tune) if options.tune else network.initial(options.seed)
    model, judge = options.work / "latest.model", critic.initial(options.seed)
    progress = Progress(layers, soap.start(layers), judge, CRITIC_OPTIMISER.init(judge))

    def shard(
        name: str, files: list[Path], rate_hz: int, steps: int, outage_shares: tuple[float, float] = (0, 0)
    ) -> Shard:
        folder = options.work / f"{name}-{rate_hz}"
        if not (folder / "is_step.npy").exists():
            rng = np.random.default_rng([options.seed, rate_hz, zlib.crc32(name.encode())])
            made = calls(files, rate_hz, rng, outage_shares[RATES_HZ.index(rate_hz)])
            dataset.record(folder, made, steps, options.recorder, model)
        return Shard(folder, rate_hz // 100)

    for index in range(len(rounds)):
        network.write_model(model, "auto", progress.layers)
        checkpoint = options.work / f"round{index}.pickle"
        if not checkpoint.exists():
            # The first round's gaps follow an untrained model's output, so later rounds leave them out.
            skipped = 0 if options.tune else min(index, 1)
            used = [k for k in range(skipped, index + 1) if rounds[k].steps]
            shards = [
                [shard(f"round{k}", training, hz, rounds[k].steps * count, rounds[k].outage_shares) for k in used]
                for hz, count in zip(RATES_HZ, TURNS, strict=True)
            ]
            streams = [dataset.batches(of_rate, np.random.default_rng([options.seed, index])) for of_rate in shards]
            checks = [shard(f"aside{skipped}", aside, hz, HELD_OUT_STEPS) for hz in RATES_HZ]
            held_out = [b for s in checks for b in itertools.islice(dataset.batches([s], np.random.default_rng(0)), 40)]
            turns = [stream for stream, count in zip(streams, TURNS, strict=True) for _ in range(count)]
            fitted = fit(progress, rounds, index, map(next, itertools.cycle(turns)), held_out)
            checkpoint.write_bytes(pickle.dumps(jax.device_get(fitted)))
        progress = jax.device_put(pickle.loads(checkpoint.read_bytes()))
    network.write_model(options.out, "auto", progress.layers)
    network.write_check(options.out, options.out.with_suffix(".check"))


if __name__ == "__main__":
    main()
