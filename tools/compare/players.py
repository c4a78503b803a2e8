"""The receivers. Each plays a call in virtual time, and gives what a loudspeaker would get."""

import os
import resource
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from cache import CACHE
from sender import AMR_WB, Codec, arrival_times_ms, encode, write_capture
from traces import PACKET_MS

METHODS = ["auto", "pitch", "nmf", "inpaint", "hmm", "codec", "isf-hmm", "silence"]
PEERS = {"opus_deep": "libopus", "neteq": "NetEq", "speex": "speex"}
PROGRAM = os.environ["RTP_PLAYOUT"]


@dataclass(frozen=True)
class Call:
    audio: np.ndarray
    codec: Codec
    trace: np.ndarray

    @staticmethod
    def of(audio: np.ndarray, codec: Codec, trace: np.ndarray) -> "Call":
        """A call that lasts while both the speech and the trace do."""
        packet_samples = codec.rate_hz * PACKET_MS // 1000
        packets = min(len(trace), len(audio) // packet_samples)
        return Call(audio[: packets * packet_samples], codec, trace[:packets])

    def write(self, folder: Path) -> None:
        """Leaves there what `Player.play` reads."""
        if self.codec == AMR_WB:
            # Only rtp-playout itself has an encoder for it.
            soundfile.write(folder / "sent.wav", self.audio, self.codec.rate_hz)
            np.savetxt(folder / "trace.txt", np.nan_to_num(self.trace, nan=-1), "%g")
        else:
            write_capture(folder / "call.pcap", encode(self.audio, self.codec), self.codec, self.trace)


@dataclass(frozen=True)
class Player:
    """A method of ours, with any settings, or a peer. Without a delay, it adapts."""

    name: str
    delay_ms: int | None = None

    @property
    def label(self) -> str:
        delay = "" if self.delay_ms is None else f"@{self.delay_ms}"
        return PEERS[self.name] + delay if self.name in PEERS else f"`{self.name}{delay}`"

    def can_play(self, codec: Codec) -> bool:
        if self.name == "opus_deep":
            return codec.encoding == "opus" and self.delay_ms is not None
        if self.name == "isf-hmm":
            return codec == AMR_WB
        if self.name == "codec":
            return codec.encoding in ("opus", "amr-wb")
        return self.name not in PEERS or codec != AMR_WB

    def play(self, call: Call, folder: Path) -> tuple[np.ndarray, float]:
        """The audio on the sender's clock, and the seconds of processor time.

        We are charged our whole process, and a peer only its loop.
        """
        before_s = _children_cpu_s()
        printed = run(*self._command(call.codec, folder))
        cpu_s = float(printed) if self.name in PEERS else _children_cpu_s() - before_s
        wait_samples = round(np.nanmin(arrival_times_ms(call.trace)) * call.codec.rate_hz / 1000)
        return np.pad(soundfile.read(folder / "played.wav")[0], (wait_samples, 0)), cpu_s

    def _command(self, codec: Codec, folder: Path) -> list[object]:
        capture, out = folder / "call.pcap", folder / "played.wav"
        delay_flag = "--delay-ms" if self.name in PEERS else "--fixed-delay"
        flags = ["--rate", codec.rate_hz, *([] if self.delay_ms is None else [delay_flag, self.delay_ms])]
        if self.name in PEERS:
            return [CACHE / self.name, capture, out, "--codec", codec.encoding, "--pt", codec.payload_type, *flags]
        flags += ["--out", out, "--conceal", self.name]
        if codec == AMR_WB:
            flags += ["--trace", folder / "trace.txt"]
            return [PROGRAM, "simulate", folder / "sent.wav", "--codec", codec.rtpmap, *flags]
        return [PROGRAM, "replay", capture, "--map", f"{codec.payload_type}={codec.rtpmap}", *flags]


def run(*command: object) -> str:
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
