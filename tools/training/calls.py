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
WIDE_HZ, FULL_HZ = 16000, 48000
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
    wide: Audio = signal.resample_poly(audio, WIDE_HZ * int(rng.integers(16, 25)), rate_hz * 20)
    return normalised(wide)


def normalised(audio: Audio) -> Audio:
    return audio / (float(np.std(audio)) + 1e-9)


def coloured(audio: Audio, rng: Generator, depth: float) -> Audio:
    zeros, poles = rng.uniform(-depth, depth, (2, 2))
    return normalised(signal.lfilter([1, *zeros], [1, *poles], audio))


def retimed(audio: Audio, tempo: float) -> Audio:
    """Faster or slower at the same pitch: overlapping pieces, each moved to where it best continues the last."""
    hop, reach = WIDE_HZ // 80, WIDE_HZ // 125
    window, count = signal.get_window("hann", 2 * hop), int((len(audio) - 4 * hop - 2 * reach) / (tempo * hop))
    out, last = np.zeros((count + 1) * hop), 0
    for k in range(count):
        first = int(k * hop * tempo)
        fits = np.correlate(audio[first : first + 2 * reach + hop], audio[last + hop : last + 2 * hop])
        last = first + int(np.argmax(fits))
        out[k * hop : (k + 2) * hop] += window * audio[last : last + 2 * hop]
    return out


def through_microphone(audio: Audio, rng: Generator) -> Audio:
    """With a few resonances and dips, less bass, and sometimes overloaded."""
    for centre_hz in np.exp(rng.uniform(np.log(150), np.log(6000), 3)):
        resonance = signal.lfilter(*signal.iirpeak(centre_hz, rng.uniform(0.7, 3), fs=WIDE_HZ), audio)
        audio = audio + (10 ** rng.uniform(-0.45, 0.45) - 1) * resonance
    audio = normalised(signal.lfilter(*signal.butter(2, rng.uniform(30, 250), "highpass", fs=WIDE_HZ), audio))
    return normalised(np.tanh(audio / rng.uniform(2, 6))) if rng.random() < 0.2 else audio


def in_room(audio: Audio, rng: Generator) -> Audio:
    """With a few early reflections and a tail."""
    response = rng.uniform(0.01, 0.06) * rng.standard_normal(4000) * np.exp(-np.arange(4000) / rng.uniform(200, 1000))
    response[rng.integers(20, 400, 4)] += rng.uniform(-0.35, 0.35, 4)
    heard: Audio = signal.fftconvolve(audio, np.r_[1, response])[: len(audio)]
    return heard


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


def sung(length: int, rng: Generator) -> Audio:
    """A held voice whose pitch, level and formants wander, which read speech hardly has."""
    t = np.arange(length) / WIDE_HZ

    def wander(depth: float) -> Audio:
        rates_hz, phases = rng.uniform(0.1, 1.5, (3, 1)), rng.uniform(0, 7, (3, 1))
        shifts: Audio = np.exp(rng.uniform(0, depth, 3) @ np.sin(2 * np.pi * rates_hz * t + phases))
        return shifts

    pitch_hz = np.exp(rng.uniform(np.log(85), np.log(400))) * wander(0.12)
    phase, top_hz = 2 * np.pi * np.cumsum(pitch_hz) / WIDE_HZ, np.exp(rng.uniform(np.log(1000), np.log(7000)))
    formants_hz = [rng.uniform(low, 2.5 * low) * wander(0.2) for low in (300, 900)[: rng.integers(1, 3)]]
    out, width_hz = np.zeros(length), rng.uniform(100, 400)
    for k in range(1, min(int(top_hz / pitch_hz.max()), 30) + 2):
        gain = sum(1 / (1 + ((k * pitch_hz - formant_hz) / width_hz) ** 2) for formant_hz in formants_hz)
        out += gain * np.sin(k * phase + rng.uniform(0, 7))
    return normalised(out * wander(0.2))


def scene(files: list[Path], rng: Generator) -> Audio:
    """Wideband audio as some microphone in some room might give it."""
    audio = read_speech(files[rng.integers(len(files))], rng)
    if rng.random() < 0.3:
        audio = retimed(audio, rng.uniform(0.8, 1.4))
    if rng.random() < 0.05:
        audio = tones(len(audio), rng) + 10 ** rng.uniform(-3, -1) * rng.standard_normal(len(audio))
    elif rng.random() < 0.06:
        audio = sung(len(audio), rng) + 10 ** rng.uniform(-5, -1.5) * rng.standard_normal(len(audio))
    if rng.random() < 0.15:
        audio = in_room(audio, rng)
    audio = coloured(through_microphone(audio, rng) if rng.random() < 0.4 else audio, rng, 0.35)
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
    audio = normalised(audio) * gain
    return coded_before(audio, rng) if rng.random() < 0.1 else audio


def in_frames(audio: Audio, length: int) -> NDArray[np.int16]:
    pcm = np.clip(np.round(audio * 32768), -32768, 32767).astype(np.int16)
    return pcm[: len(pcm) // length * length].reshape(-1, length)


def library(name: str) -> ctypes.CDLL:
    path = ctypes.util.find_library(name)
    if not path:
        raise SystemExit(f"training needs lib{name}")
    return ctypes.CDLL(path)


def coded_before(audio: Audio, rng: Generator) -> Audio:
    """As a conference server or gateway passes it on."""
    opus, frames = library("opus"), in_frames(audio, WIDE_HZ // 50)
    opus.opus_decoder_create.restype = ctypes.c_void_p
    decoder = ctypes.c_void_p(opus.opus_decoder_create(WIDE_HZ, 1, None))
    for frame, payload in zip(frames, encode_opus(frames, WIDE_HZ, int(rng.integers(12_000, 32_000)), 0), strict=True):
        opus.opus_decode(decoder, payload, len(payload), frame.ctypes.data_as(ctypes.c_void_p), len(frame), 0)
    opus.opus_decoder_destroy(decoder)
    return frames.ravel() / 32768


def encode_opus(frames: NDArray[np.int16], rate_hz: int, bits_per_s: int, expected_loss_percent: int) -> list[bytes]:
    """With in-band FEC if any loss is expected."""
    voip, bitrate, complexity, inband_fec, expected_loss = 2048, 4002, 4010, 4012, 4014
    opus = library("opus")
    opus.opus_encoder_create.restype = ctypes.c_void_p
    encoder = ctypes.c_void_p(opus.opus_encoder_create(rate_hz, 1, voip, None))
    # CELT has its pitch filter from a complexity of 5.
    settings = {
        bitrate: bits_per_s,
        complexity: 5,
        inband_fec: expected_loss_percent > 0,
        expected_loss: expected_loss_percent,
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


def encode_any_opus(audio: Audio, packet_ms: int, rng: Generator) -> list[bytes]:
    """Wideband SILK, hybrid as browsers send it, or CELT as conference servers do."""
    modes = [(WIDE_HZ, 16_000, 40_000), (FULL_HZ, 24_000, 40_000), (FULL_HZ, 80_000, 128_000)]
    rate_hz, least, most = modes[rng.choice(3, p=[0.25, 0.45, 0.3])]
    frames = in_frames(signal.resample_poly(audio, rate_hz, WIDE_HZ), rate_hz * packet_ms // 1000)
    has_fec = most <= 40_000 and rng.random() < 0.3
    return encode_opus(frames, rate_hz, int(rng.integers(least, most)), int(has_fec * rng.integers(5, 30)))


def encode_amr_wb(frames: NDArray[np.int16], mode: int) -> list[bytes]:
    """A frame of 20 ms in each payload, octet-aligned."""
    amr, room, no_mode_request = library("vo-amrwbenc"), ctypes.create_string_buffer(64), b"\xf0"
    amr.E_IF_init.restype = ctypes.c_void_p
    encoder, payloads = ctypes.c_void_p(amr.E_IF_init()), []
    for frame in frames:
        size = amr.E_IF_encode(encoder, mode, frame.tobytes(), room, 0)
        payloads.append(no_mode_request + room.raw[:size])
    amr.E_IF_exit(encoder)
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
        frames = in_frames(audio, rate_hz * packet_ms // 1000)
        if len(frames) < 30:
            continue
        if rate_hz == WIDE_HZ and kind < 0.6:
            name, payloads = "opus/48000/2", encode_any_opus(audio, packet_ms, rng)
        elif rate_hz == WIDE_HZ and kind < 0.7 and packet_ms == 20:
            name, payloads = "AMR-WB/16000;octet-align=1", encode_amr_wb(frames, int(rng.choice([1, 2, 2, 8])))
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
