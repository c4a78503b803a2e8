"""Plays the same calls through several receivers, on every core, and scores what each one plays."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from players import Call, Player
from score import judge
from speech import convert_rate
from words import count_words

# PESQ, PLCMOS and the recogniser hear nothing above 8 kHz.
HIGHEST_SCORED_HZ = 16000
# How far past the path's slowest packet, or a fixed delay, the played audio is searched.
SEARCH_MARGIN_S = 0.8
FORMATS = {"pesq": ".2f", "p862": ".2f", "plcmos": ".2f", "delay_ms": ".0f", "words": ".1f"}

Scores = dict[str, float]


@dataclass(frozen=True)
class Judging:
    plcmos: bool = True
    words: bool = False
    skipped_s: int = 0


@dataclass(frozen=True)
class Results:
    """Every receiver's scores for each call."""

    calls: list[dict[Player, Scores]]

    def figure(self, player: Player, name: str) -> str:
        """The mean over the calls. For `words`, it is those wrong in a hundred of all that were said."""
        scores = [call[player] for call in self.calls]
        if name not in scores[0]:
            return ""
        total = sum(score[name] for score in scores)
        if name == "words":
            return format(100 * sum(score["words_wrong"] for score in scores) / max(total, 1), FORMATS[name])
        return format(total / len(scores), FORMATS[name])

    def side_by_side(self, players: list[Player], name: str) -> str:
        return " / ".join(filter(None, (self.figure(player, name) for player in players)))


@cache
def workers() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(len(os.sched_getaffinity(0)))


def compete(calls: list[Call], players: list[Player], judging: Judging) -> Results:
    return Results(list(workers().map(partial(play_and_score, players=players, judging=judging), calls)))


def play_and_score(call: Call, players: list[Player], judging: Judging) -> dict[Player, Scores]:
    rate_hz = min(call.codec.rate_hz, HIGHEST_SCORED_HZ)

    def as_scored(audio: np.ndarray) -> np.ndarray:
        return convert_rate(audio, call.codec.rate_hz, rate_hz)[judging.skipped_s * rate_hz :]

    sent, scores = as_scored(call.audio), {}
    with tempfile.TemporaryDirectory() as folder:
        call.write(Path(folder))
        for player in players:
            longest_s = float(max(np.nanmax(call.trace), player.delay_ms or 0)) / 1000 + SEARCH_MARGIN_S
            played = as_scored(player.play(call, Path(folder))[0])
            # Every receiver is heard for equally long, whenever its own file ends.
            played = np.pad(played, (0, len(sent)))[: len(sent) + round(longest_s * rate_hz)]
            scores[player] = judge(sent, played, rate_hz, longest_s, judging.plcmos)
            if judging.words:
                scores[player] |= count_words(sent, played, rate_hz)
    return scores
