"""The talkers in a folder of speech."""

import sys
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly


def convert_rate(audio: np.ndarray, from_hz: int, to_hz: int) -> np.ndarray:
    ratio = Fraction(to_hz, from_hz)
    return audio if ratio == 1 else resample_poly(audio, ratio.numerator, ratio.denominator)


@dataclass(frozen=True)
class Talker:
    """Recordings that play one after another."""

    files: tuple[Path, ...]
    length_s: float

    def read(self, rate_hz: int, seconds: float) -> np.ndarray:
        """The start, in mono."""
        pieces = []
        for path in self.files:
            if seconds <= 0:
                break
            with soundfile.SoundFile(path) as file:
                piece = file.read(round(seconds * file.samplerate), always_2d=True).mean(axis=1)
                pieces.append(convert_rate(piece, file.samplerate, rate_hz))
                seconds -= file.frames / file.samplerate
        return np.concatenate(pieces)


def find_talkers(folder: Path) -> list[Talker]:
    """One for each file in the folder, and one for each folder in it, in order of their names."""
    talkers = []
    for entry in sorted(folder.iterdir()):
        lengths_s = {}
        for path in sorted(entry.rglob("*")) if entry.is_dir() else [entry]:
            if path.suffix.lower() in (".flac", ".wav") and not path.name.startswith("."):
                try:
                    lengths_s[path] = soundfile.info(path).duration
                except soundfile.SoundFileError as error:
                    print(f"warning: passed over: {error}", file=sys.stderr)
        if lengths_s:
            talkers.append(Talker(tuple(lengths_s), sum(lengths_s.values())))
    if not talkers:
        raise ValueError(f"{folder} has no WAV or FLAC audio")
    return talkers


def cast(talkers: list[Talker], calls: int, at_least_s: float) -> list[Talker]:
    """A talker for each call, spread evenly over those who speak for long enough. Too few take turns."""
    fit = [talker for talker in talkers if talker.length_s >= at_least_s]
    if not fit:
        raise ValueError(f"this table needs a talker with {at_least_s:g} s of speech, in one file or one subfolder")
    return [fit[call * max(len(fit), calls) // calls % len(fit)] for call in range(calls)]


def in_turn(talkers: list[Talker], each_s: float, rate_hz: int, seconds: float) -> np.ndarray:
    """Up to that many seconds, in which each talker speaks once."""
    turns = cast(talkers, min(len(talkers), int(np.ceil(seconds / each_s))), at_least_s=0)
    each_s = max(each_s, seconds / len(turns))
    return np.concatenate([talker.read(rate_hz, each_s) for talker in turns])[: round(seconds * rate_hz)]
