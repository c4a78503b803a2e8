"""Plays a folder of speech through every concealment method and the peers, and prints quality beside cost.

The files are joined into one call. A cell has PESQ / PLCMOS, which are models of listeners, then the delay of a
receiver that chose its own, then the microseconds of processor time for each second of audio.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

from players import AMR_WB, METHODS, PEERS, Call, Player
from score import rate_call
from stream import L16_WIDE, LOST, OPUS, OPUS_FEC, PACKET_MS, PCMU, gilbert, read_audio, read_trace, resample

CODECS = {"pcmu": PCMU, "l16": L16_WIDE, "opus": OPUS, "opus-fec": OPUS_FEC, "amr-wb": AMR_WB}
RATE_HZ = 16000
SHORTEST_S = 3


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/compare/run", description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with WAV or FLAC files in it or below it")
    parser.add_argument("--seconds", type=int, default=120, help="the most speech to use (default: %(default)s)")
    parser.add_argument("--loss", type=float, default=10, metavar="PERCENT", help="default: %(default)s")
    parser.add_argument("--burst", type=float, default=2, metavar="PACKETS", help="mean run of losses (default: 2)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trace", type=Path, help="in place of those: each packet's delay in ms, or -1, on a line")
    parser.add_argument("--codecs", nargs="+", choices=CODECS, default=["l16", "opus", "amr-wb"])
    parser.add_argument("--players", nargs="+", choices=METHODS + PEERS, default=METHODS + PEERS)
    parser.add_argument("--delays", nargs="*", type=int, default=[0, 40], metavar="MS", help="none lets ours adapt")
    parser.add_argument("--program", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--peers", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not (0 <= options.loss <= 50 and options.burst >= 1 and options.seconds >= SHORTEST_S):
        parser.error(f"--loss is 0 to 50, --burst at least 1, and --seconds at least {SHORTEST_S}")
    return options


def read_speech(folder: Path, seconds: int) -> np.ndarray:
    clips = [np.zeros(0)]
    for path in sorted(folder.rglob("[!.]*")):
        if path.suffix.lower() in (".flac", ".wav") and sum(map(len, clips)) < seconds * RATE_HZ:
            try:
                clips.append(read_audio(path, RATE_HZ))
            except soundfile.SoundFileError as error:
                print(f"warning: passed over: {error}", file=sys.stderr)
    audio = np.concatenate(clips)[: seconds * RATE_HZ]
    if len(audio) < SHORTEST_S * RATE_HZ:
        raise ValueError(f"{folder} has under {SHORTEST_S} s of WAV or FLAC audio")
    return audio


def make_trace(options: argparse.Namespace, packets: int) -> np.ndarray:
    if options.trace:
        return np.resize(read_trace(options.trace), packets)
    share = options.loss / 100
    trace = gilbert(packets, share / (1 - share) / options.burst, 1 - 1 / options.burst, options.seed)
    # Every receiver starts on the same packet.
    trace[:10] = 0
    return trace


def measure(player: Player, call: Call) -> str:
    if not player.can_play(call.codec):
        return ""
    played, cpu_s = player.play(call)
    figures = rate_call(call.audio, played, call.codec.rate)
    delay = f", {figures['delay']:.0f} ms" if player.delay_ms is None else ""
    cost = "" if cpu_s is None else f", {1e6 * cpu_s * call.codec.rate / len(call.audio):.0f} µs"
    return f"{figures['PESQ']:.2f} / {figures['PLCMOS']:.2f}{delay}{cost}"


def main() -> None:
    options = parse_options()
    audio = read_speech(options.speech, options.seconds)
    trace = make_trace(options, len(audio) * 1000 // RATE_HZ // PACKET_MS)
    calls = [Call(resample(audio, RATE_HZ, CODECS[name].rate), CODECS[name], trace) for name in options.codecs]
    players = [
        Player(name, options.program if name in METHODS else options.peers / name, delay_ms)
        for name in options.players
        for delay_ms in ([None] if name in ("neteq", "speex") else options.delays or [None])
    ]
    print(f"{len(audio) / RATE_HZ:.0f} s of speech, {np.mean(trace == LOST):.1%} of packets lost\n")
    print("| Receiver |", " | ".join(options.codecs), "|\n|" + " --- |" * (1 + len(calls)))
    with ProcessPoolExecutor() as pool:
        rows = [[pool.submit(measure, player, call) for call in calls] for player in players]
        for player, row in zip(players, rows, strict=True):
            label = player.name + ("" if player.delay_ms is None else f"@{player.delay_ms}")
            print(f"| `{label}` |", " | ".join(cell.result() for cell in row), "|", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError, ValueError) as problem:
        sys.exit(f"error: {problem}")
