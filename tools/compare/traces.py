"""Networks, recorded and drawn. A trace has each packet's delay in ms above the least, or NaN if it is lost."""

from itertools import groupby
from pathlib import Path

import numpy as np

PACKET_MS = 20
PATH_PACKETS = 100_000 // PACKET_MS
# No receiver keeps a conversation going through a longer stall, or a longer run of losses.
LONGEST_STALL_MS = 2500
LONGEST_RUN_PACKETS = 1000 // PACKET_MS
# These arrive before any loss, so that every receiver starts on the same packet.
LEAD_PACKETS = 10


def read_trace(path: Path) -> np.ndarray:
    try:
        delays_ms = np.loadtxt(path, ndmin=1, encoding="utf-8-sig")
    except ValueError as error:
        raise ValueError(f"{path} is not a trace: {error}") from error
    if delays_ms.ndim != 1 or not np.isfinite(delays_ms).all() or not (delays_ms >= 0).any():
        raise ValueError(f"{path} is not a trace: it needs one number a line, and a packet that arrives")
    delays_ms[delays_ms < 0] = np.nan
    return delays_ms - np.nanmin(delays_ms)


def loss_share(trace: np.ndarray) -> float:
    return float(np.isnan(trace).mean())


def recorded_paths(folder: Path) -> dict[str, np.ndarray]:
    """The start of each trace whose delay varies, by name."""
    starts = {name: trace[:PATH_PACKETS] for name, trace in _read_folder(folder).items()}
    paths = {name: trace for name, trace in starts.items() if 0 < np.nanmax(trace) < LONGEST_STALL_MS}
    if not paths:
        raise ValueError(f"{folder} has no trace whose delay varies, by under {LONGEST_STALL_MS} ms")
    return paths


def recorded_losses(folder: Path, most: int) -> list[np.ndarray]:
    """Traces of loss alone, spread evenly from the lightest to the heaviest."""
    steady = (trace for trace in _read_folder(folder).values() if np.nanmax(trace) == 0)
    fit = [
        trace for trace in steady if 0.02 <= loss_share(trace) <= 0.55 and _longest_run(trace) <= LONGEST_RUN_PACKETS
    ]
    if not fit:
        raise ValueError(f"{folder} has no trace with a constant delay and 2 to 55% loss")
    fit.sort(key=loss_share)
    chosen = np.linspace(0, len(fit) - 1, min(most, len(fit))).round().astype(int)
    return [np.pad(fit[index], (LEAD_PACKETS, 0)) for index in chosen]


def random_losses(packets: int, share: float, mean_run: float | None, seed: int) -> np.ndarray:
    """Gilbert's two-state channel. Without a mean run, the losses are independent."""
    stay = share if mean_run is None else 1 - 1 / mean_run
    enter = share * (1 - stay) / (1 - share)
    trace, is_lost = np.zeros(packets), False
    for index, draw in enumerate(np.random.default_rng(seed).random(packets)):
        is_lost = LEAD_PACKETS <= index < packets - 1 and draw < (stay if is_lost else enter)
        trace[index] = np.nan if is_lost else 0
    return trace


def holes(packets: int, share: float, seed: int) -> np.ndarray:
    """Holes of 40 to 240 ms, in even steps of 40, with at least 40 ms between them."""
    random, step = np.random.default_rng(seed), 40 // PACKET_MS
    mean_steps_between = 3.5 * (1 - share) / share
    trace: list[float] = []
    while len(trace) < packets:
        trace += [0] * step * int(random.geometric(1 / mean_steps_between))
        trace += [np.nan] * step * int(random.integers(1, 7))
    return np.array([*trace[: packets - step], *[0] * step])


def _read_folder(folder: Path) -> dict[str, np.ndarray]:
    files = sorted(folder.rglob("[!.]*.txt"))
    return {str(path.relative_to(folder).with_suffix("")): read_trace(path) for path in files}


def _longest_run(trace: np.ndarray) -> int:
    return max(len(list(run)) if is_lost else 0 for is_lost, run in groupby(np.isnan(trace)))
