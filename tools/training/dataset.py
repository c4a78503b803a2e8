"""Recorded gaps on disk, and batches of them.

Audio is kept in blocks of 10 ms, at the talker's level, and only near gaps. A *step* is a block that the network
had a part in.
"""

import json
import subprocess
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from calls import Call
from network import FEATURES, SOURCES

CONTEXT_BLOCKS = 3
LONGEST_RUN_BLOCKS = 60
BATCH_STEPS = 256
BATCH_BLOCKS = 448


class Batch(NamedTuple):
    """`blocks` is (block, clean or fixed, sample). `places` gives each step's block; padding points past the end."""

    blocks: NDArray[Any]
    inputs: NDArray[Any]
    places: NDArray[Any]


def input_width(block: int) -> int:
    return FEATURES + 2 * SOURCES * (3 * block // 2 + 1) + block + block // 4


def read_array(stream: IO[bytes]) -> NDArray[np.float32]:
    length = int.from_bytes(stream.read(4), "little")
    return np.frombuffer(stream.read(4 * length), "<f4").copy()


def record(folder: Path, calls: Iterator[Call], steps: int, recorder: Path, model: Path) -> None:
    """Adds a shard of about this many steps, concealed by `model`, so that gaps follow its own earlier output."""
    folder.mkdir(parents=True, exist_ok=True)
    flags = []
    with (
        subprocess.Popen([recorder, model], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
        open(folder / "blocks", "wb") as blocks_file,
        open(folder / "inputs", "wb") as inputs_file,
    ):
        assert process.stdin and process.stdout
        while steps > 0:
            call = next(calls)
            process.stdin.write(json.dumps(asdict(call)).encode() + b"\n")
            process.stdin.flush()
            clean, played, positions, fixed, inputs = (read_array(process.stdout) for _ in range(5))
            block = call.rate_hz // 100
            clean, played, places = clean.reshape(-1, block), played.reshape(-1, block), positions.astype(int) // block
            if not len(places) or not clean.any():
                continue
            played[places] = fixed.reshape(-1, block)
            is_step = np.zeros(len(clean), bool)
            is_step[places] = True
            kept = np.convolve(is_step, np.ones(2 * CONTEXT_BLOCKS + 1), "same") > 0
            powers = np.mean(clean**2, axis=1)
            level = np.sqrt(np.mean(powers[powers > 0.01 * powers.mean()]))
            inputs = inputs.reshape(-1, input_width(block))
            inputs[:, FEATURES : -(block + block // 4)] /= level
            blocks_file.write((np.stack([clean, played], axis=1)[kept] / level).astype(np.float16).tobytes())
            inputs_file.write(inputs.astype(np.float16).tobytes())
            flags.append(is_step[kept])
            steps -= len(places)
        process.stdin.close()
    np.save(folder / "is_step.npy", np.concatenate(flags))


class Shard:
    def __init__(self, folder: Path, block: int) -> None:
        self.is_step = np.load(folder / "is_step.npy")
        self.blocks = np.asarray(np.memmap(folder / "blocks", np.float16, "r")).reshape(-1, 2, block)
        self.inputs = np.asarray(np.memmap(folder / "inputs", np.float16, "r")).reshape(-1, input_width(block))
        self.steps_before = np.r_[0, np.cumsum(self.is_step)]
        # Runs end between two received blocks where they can, so that no gap is cut.
        cuts = [0]
        for index in range(1, len(self.is_step)):
            between = not self.is_step[index - 2 : index + 2].any()
            if between and index - cuts[-1] > 4 or index - cuts[-1] >= LONGEST_RUN_BLOCKS:
                cuts.append(index)
        self.runs = list(zip(cuts, cuts[1:], strict=False))


def batches(shards: list[Shard], rng: Generator) -> Iterator[Batch]:
    """Endless batches of runs drawn at random, all of one shape."""
    runs = [(shard, *run) for shard in shards for run in shard.runs]
    while True:
        blocks = np.zeros((BATCH_BLOCKS, *shards[0].blocks.shape[1:]), np.float16)
        inputs = np.zeros((BATCH_STEPS, shards[0].inputs.shape[1]), np.float16)
        places = np.full(BATCH_STEPS, BATCH_BLOCKS)
        block_count = step_count = misses = 0
        while misses < 4:
            shard, start, end = runs[rng.integers(len(runs))]
            first, last = shard.steps_before[[start, end]]
            if block_count + end - start > BATCH_BLOCKS or step_count + last - first > BATCH_STEPS:
                misses += 1
                continue
            blocks[block_count : block_count + end - start] = shard.blocks[start:end]
            inputs[step_count : step_count + last - first] = shard.inputs[first:last]
            places[step_count : step_count + last - first] = block_count + np.flatnonzero(shard.is_step[start:end])
            block_count, step_count = block_count + end - start, step_count + last - first
        yield Batch(blocks, inputs, places)
