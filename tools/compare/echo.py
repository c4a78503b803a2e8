"""The echo suppressor's table, after table 1 of Mysore and Smaragdis."""

import subprocess
import tempfile
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import soundfile
from mir_eval.separation import bss_eval_sources
from scipy.signal import oaconvolve

from cache import remembered
from contest import workers
from players import PROGRAM, run
from sender import to_pcm16
from speech import cast
from tables import Rows, talkers_in

RATE_HZ = 8000
TURN_S = 7
OVERLAPS_PERCENT = (0, 25, 50, 75, 100)
CONVERSATIONS = 4
FORMS = {"live": [], "offline": ["--offline"]}
ROOM_DECAY_S = 0.03
# G.723.1 looks 7.5 ms ahead.
CODEC_DELAY_SAMPLES = 60


def echo(options: Namespace) -> Rows:
    """BSS Eval's measures in dB, for our own voice returning through G.723.1 and a room, as loud as the far talker."""
    talkers = cast(talkers_in(options.speech), 2 * CONVERSATIONS * len(OVERLAPS_PERCENT), TURN_S)
    turns = np.array([talker.read(RATE_HZ, TURN_S)[: TURN_S * RATE_HZ] for talker in talkers])
    overlaps = np.tile(OVERLAPS_PERCENT, CONVERSATIONS)
    seeds = range(options.seed, options.seed + len(overlaps))
    results = np.array(list(workers().map(_converse, turns[0::2], turns[1::2], overlaps, seeds)))
    yield ["Overlap", *(f"{percent}%" for percent in OVERLAPS_PERCENT)]
    for measure, name in enumerate(("SDR gain", "SIR gain", "SAR")):
        for index, form in enumerate(FORMS):
            means = (results[overlaps == percent, index, measure].mean() for percent in OVERLAPS_PERCENT)
            yield [f"{name}, {form}", *(f"{mean:.1f}" for mean in means)]


def _converse(ours: np.ndarray, theirs: np.ndarray, overlap_percent: int, seed: int) -> list[list[float]]:
    """The three measures for each form of the suppressor."""
    random = np.random.default_rng(seed)
    wait_samples = len(ours) * (100 - overlap_percent) // 100
    sent, far = np.zeros((2, wait_samples + len(ours) + RATE_HZ))
    sent[: len(ours)], far[wait_samples:-RATE_HZ] = ours, theirs

    # Heavy tails give the room a few strong reflections.
    times_s = np.arange(0, 0.25, 1 / RATE_HZ)
    room = random.standard_t(3, len(times_s)) / np.exp(times_s / ROOM_DECAY_S)
    round_trip = np.zeros(round(random.uniform(0.1, 0.4) * RATE_HZ))
    returned = oaconvolve(_recode(sent), np.concatenate([round_trip, room]))[: len(sent)]
    returned *= np.linalg.norm(far) / np.linalg.norm(returned)
    received = _recode(far + returned)

    # No suppressor undoes the coding, so the best possible output is the far talker coded alone.
    parts = np.array([_recode(far), returned])
    sdr_before, sir_before, _ = _separation_db(parts, received)
    measures = []
    with tempfile.TemporaryDirectory() as folder:
        files = {flag: Path(folder, f"{flag}.wav") for flag in ("sent", "received", "out")}
        soundfile.write(files["sent"], sent, RATE_HZ)
        soundfile.write(files["received"], received, RATE_HZ)
        for flags in FORMS.values():
            run(PROGRAM, "deecho", *(f"--{flag}={path}" for flag, path in files.items()), *flags)
            sdr, sir, sar = _separation_db(parts, soundfile.read(files["out"])[0])
            measures.append([sdr - sdr_before, sir - sir_before, sar])
    return measures


def _recode(audio: np.ndarray) -> np.ndarray:
    """Through G.723.1 and back, in step with the input."""

    def ffmpeg(arguments: str, data: bytes) -> bytes:
        return subprocess.check_output(["ffmpeg", "-loglevel", "error", *arguments.split()], input=data)

    coded = ffmpeg(f"-f s16le -ar {RATE_HZ} -i - -f g723_1 -", to_pcm16(np.pad(audio, (0, RATE_HZ))).tobytes())
    decoded = np.frombuffer(ffmpeg("-f g723_1 -i - -f f64le -", coded), "<f8")
    return decoded[CODEC_DELAY_SAMPLES:][: len(audio)]


@remembered
def _separation_db(parts: np.ndarray, output: np.ndarray) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        # It wants an estimate of each part, and only the first matters.
        sdr, sir, sar, _ = bss_eval_sources(parts, np.array([output, parts[1]]), compute_permutation=False)
    return [sdr[0], sir[0], sar[0]]
