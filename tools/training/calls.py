"""Makes training calls from speech: other voices, rooms, noises, codecs and patterns of loss."""

import base64
import ctypes
import ctypes.util
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

Audio = NDArray[np.floating[Any]]
WIDE_HZ = 16000
LONGEST_CALL_S = 8
NETWORKS_PER_SCENE = 3


@dataclass(frozen=True)
class Call:
    """What `record_gaps.rs` takes."""

    format: str
    rate_hz: int
    delay_ms: int
    packet_ms: int
    payloads: list[str]
    lost: list[bool]


def read_speech(path: Path, rng: Generator) -> Audio:
    """A stretch of the file, sped up or slowed down, which moves its pitch and formants."""
    audio, rate_hz = soundfile.read(path, always_2d=True, dtype="float32")
    start = rng.integers(max(1, len(audio) - LONGEST_CALL_S * rate_hz))
    audio = audio[start : start + LONGEST_CALL_S * rate_hz].mean(axis=1)
    wide: Audio = signal.resample_poly(audio, WIDE_HZ * int(rng.integers(17, 24)), rate_hz * 20)
    return normalised(wide)


def normalised(audio: Audio) -> Audio:
    return audio / (float(np.std(audio)) + 1e-9)


def coloured(audio: Audio, rng: Generator, depth: float) -> Audio:
    zeros, poles = rng.uniform(-depth, depth, (2, 2))
    return normalised(signal.lfilter([1, *zeros], [1, *poles], audio))


def tones(length: int, rng: Generator) -> Audio:
    """Overlapping notes, from steady sines to plucked harmonics, so that music and call tones are not strange."""
    out = np.zeros(length)
    for _ in range(rng.integers(4, 50)):
        start = int(rng.integers(length))
        t = np.arange(min(length - start, int(rng.uniform(0.1, 3) * WIDE_HZ)), dtype=np.float32) / WIDE_HZ
        pitch_hz, vibrato = np.exp(rng.uniform(np.log(55), np.log(1700))), rng.choice([0, 0.004])
        phase = 2 * np.pi * pitch_hz * (t + vibrato * np.sin(35 * t) / 35)
        partials = range(1, min(int(7500 / pitch_hz), rng.choice([1, 4, 12])) + 1)
        note = sum(
            rng.uniform(0.2, 1) / k * np.sin((k * phase + rng.uniform(0, 6)).astype(np.float32)) for k in partials
        )
        envelope = np.exp(-t * rng.choice([0, 2, 6])) * np.minimum(1, np.minimum(t, t[-1] - t) / 0.01)
        out[start : start + len(t)] += rng.uniform(0.3, 1) * note * envelope
    return normalised(out)


def scene(files: list[Path], rng: Generator) -> Audio:
    """Wideband audio as some microphone in some room might give it."""
    audio = read_speech(files[rng.integers(len(files))], rng)
    if rng.random() < 0.05:
        audio = tones(len(audio), rng) + 10 ** rng.uniform(-3, -1) * rng.standard_normal(len(audio))
    if rng.random() < 0.12:
        tail = rng.standard_normal(4000) * np.exp(-np.arange(4000) / rng.uniform(200, 1000))
        audio = signal.fftconvolve(audio, np.r_[1, rng.uniform(0.01, 0.06) * tail])[: len(audio)]
    audio = coloured(audio, rng, 0.35)
    if rng.random() < 0.3:
        kind = rng.random()
        if kind < 0.7:
            noise = signal.lfilter([1], [1, -rng.uniform(0, 0.98)], rng.standard_normal(len(audio)))
        elif kind < 0.85:
            noise = sum(np.resize(read_speech(files[k], rng), len(audio)) for k in rng.integers(len(files), size=3))
        else:
            noise = tones(len(audio), rng)
        audio = audio + 10 ** (-rng.uniform(5, 40) / 20) * coloured(noise, rng, 0.35)
    if rng.random() < 0.12:
        edges_hz = [rng.uniform(60, 300), rng.uniform(3400, 7000)]
        audio = signal.sosfilt(signal.butter(5, edges_hz, "bandpass", fs=WIDE_HZ, output="sos"), audio)
    gain: float = rng.choice([-1, 1]) * 10 ** (rng.uniform(-38, -20) / 20)
    return normalised(audio) * gain


def encode_opus(frames: NDArray[np.int16], rng: Generator, fec: bool) -> list[bytes]:
    voip, bitrate, complexity, inband_fec, expected_loss = 2048, 4002, 4010, 4012, 4014
    opus = ctypes.CDLL(ctypes.util.find_library("opus"))
    opus.opus_encoder_create.restype = ctypes.c_void_p
    encoder = ctypes.c_void_p(opus.opus_encoder_create(WIDE_HZ, 1, voip, None))
    settings = {
        bitrate: rng.choice([16000, 24000, 28000, 32000, 40000, 64000]),
        complexity: 4,
        inband_fec: fec,
        expected_loss: fec * rng.integers(5, 30),
    }
    for request, value in settings.items():
        opus.opus_encoder_ctl(encoder, request, int(value))
    room = ctypes.create_string_buffer(1500)
    payloads = []
    for frame in frames:
        size = opus.opus_encode(encoder, frame.tobytes(), len(frame), room, len(room))
        payloads.append(room.raw[:size])
    opus.opus_encoder_destroy(encoder)
    return payloads


def encode_with_ffmpeg(frames: NDArray[np.int16], rate_hz: int, form: str) -> list[bytes]:
    command = ["ffmpeg", "-v", "error", "-f", "s16le", "-ar", str(rate_hz), "-i", "-", "-f", form, "-"]
    coded = subprocess.run(command, input=frames.tobytes(), capture_output=True, check=True).stdout
    size = len(coded) // len(frames)
    return [coded[k * size : (k + 1) * size] for k in range(len(frames))]


def losses(count: int, packet_ms: int, rng: Generator, long: bool) -> list[bool]:
    """A Gilbert chain: scattered loss, short bursts, or long ones. The call's two ends arrive."""
    kind, share = rng.random(), 0.04 + 0.42 * rng.random() ** 1.7
    kind = 1 if long else kind
    burst_ms = 0 if kind < 0.55 else rng.uniform(30, 80) if kind < 0.82 else rng.uniform(100, 260)
    leave = min(1 - share, packet_ms / burst_ms) if burst_ms else 1 - share
    enter = leave * share / (1 - share)
    lost = [False] * count
    for k, draw in enumerate(rng.random(count)):
        lost[k] = bool(5 <= k < count - 6 and draw < (1 - leave if lost[k - 1] else enter))
    return lost


def calls(files: list[Path], rate_hz: int, rng: Generator, outage_share: float) -> Iterator[Call]:
    """Endless calls at 8 or 16 kHz, of which this share has long gaps and the delay to see across them.

    Making the audio is slow, so each is sent through several networks.
    """
    while True:
        audio, kind = signal.resample_poly(scene(files, rng), rate_hz, WIDE_HZ), rng.random()
        packet_ms = int(rng.choice([10, 20, 40], p=[0.06, 0.82, 0.12]))
        length = rate_hz * packet_ms // 1000
        pcm = np.clip(np.round(audio * 32768), -32768, 32767).astype(np.int16)
        frames = pcm[: len(pcm) // length * length].reshape(-1, length)
        if len(frames) < 30:
            continue
        if rate_hz == WIDE_HZ and kind < 0.42:
            name, payloads = "opus/48000/2", encode_opus(frames, rng, fec=kind < 0.13)
        elif kind > 0.96:
            name, form = ("G722/8000", "g722") if rate_hz == WIDE_HZ else ("PCMU/8000", "mulaw")
            payloads = encode_with_ffmpeg(frames, rate_hz, form)
        else:
            name, payloads = f"L16/{rate_hz}", [frame.astype(">i2").tobytes() for frame in frames]
        texts = [base64.b64encode(payload).decode() for payload in payloads]
        for _ in range(NETWORKS_PER_SCENE):
            delay_ms = int(rng.choice([0, 10, 20, 40, 60, 100, 320], p=[0.38, 0.04, 0.16, 0.2, 0.06, 0.08, 0.08]))
            long = outage_share > 0 and rng.random() < outage_share
            delay_ms = int(rng.choice([60, 320, 320])) if long else delay_ms
            yield Call(name, rate_hz, delay_ms, packet_ms, texts, losses(len(texts), packet_ms, rng, long))
