"""The receivers. Each plays a call in virtual time, and gives what a loudspeaker would get."""

import resource
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from stream import LOST, PACKET_MS, Codec, deliver, send, write_pcap

METHODS = ["auto", "pitch", "nmf", "inpaint", "hmm", "codec", "isf-hmm", "silence"]
PEERS = ["opus_deep", "neteq", "speex"]
AMR_WB = Codec("amr-wb", 97, 16000, 16000, "AMR-WB/16000")


@dataclass(frozen=True)
class Call:
    audio: np.ndarray
    codec: Codec
    trace: np.ndarray


@dataclass(frozen=True)
class Player:
    """A method of ours or a peer. Without a delay, it adapts."""

    name: str
    program: Path
    delay_ms: int | None

    def can_play(self, codec: Codec) -> bool:
        if self.name == "opus_deep":
            return codec.name == "opus" and self.delay_ms is not None
        if self.name == "isf-hmm":
            return codec == AMR_WB
        if self.name == "codec":
            return codec.name in ("opus", "amr-wb")
        return self.name in METHODS or codec != AMR_WB

    def play(self, call: Call) -> tuple[np.ndarray, float | None]:
        """The audio on the sender's clock, and the seconds of processor time where those can be told apart.

        We are charged our whole process, and a peer only its loop.
        """
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out.wav")
            command = [str(word) for word in (self.program, *self._arguments(call, out))]
            before = _children_cpu_s()
            done = subprocess.run(command, capture_output=True, text=True)
            cpu_s = _children_cpu_s() - before
            if done.returncode:
                raise RuntimeError(f"{self.name} failed: {done.stderr.strip()}")
            played = soundfile.read(out)[0]
        arrivals_ms = np.where(call.trace == LOST, np.inf, PACKET_MS * np.arange(len(call.trace)) + call.trace)
        played = np.pad(played, (round(arrivals_ms.min() * call.codec.rate / 1000), 0))
        return played, float(done.stdout) if self.name in PEERS else None if call.codec == AMR_WB else cpu_s

    def _arguments(self, call: Call, out: Path) -> list[object]:
        """Writes the input beside `out`."""
        codec, source = call.codec, out.with_name("in")
        delay = (
            [] if self.delay_ms is None else ["--fixed-delay" if self.name in METHODS else "--delay-ms", self.delay_ms]
        )
        ours = ["--out", out, "--rate", codec.rate, "--conceal", self.name, *delay]
        if codec == AMR_WB:
            # Only rtp-playout itself has an encoder for it.
            soundfile.write(source, call.audio, codec.rate, format="WAV")
            np.savetxt(out.with_name("trace"), call.trace, "%g")
            return ["simulate", source, "--codec", codec.rtpmap, "--trace", out.with_name("trace"), *ours]
        write_pcap(source, deliver(send(call.audio, codec), call.trace))
        if self.name in METHODS:
            return ["replay", source, "--map", f"{codec.payload_type}={codec.rtpmap}", *ours]
        return [source, out, "--codec", codec.name, "--pt", codec.payload_type, "--rate", codec.rate, *delay]


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
