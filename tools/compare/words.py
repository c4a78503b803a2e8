"""Counts the words that a speech recogniser hears differently in the played audio and in the clean."""

from functools import cache
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from cache import remembered
from speech import convert_rate

# Without a language model, it cannot make up for a missing word from the rest of the sentence.
MODEL = "facebook/wav2vec2-base-960h"
MODEL_HZ = 16000
FRAME_SAMPLES = 320
# Attention's cost grows with the square of the length, so long audio is read in windows that overlap by two margins.
WINDOW_FRAMES = 600
MARGIN_FRAMES = 30


def count_words(sent: np.ndarray, played: np.ndarray, rate_hz: int) -> dict[str, float]:
    said, heard = transcribe(sent, rate_hz), transcribe(played, rate_hz)
    return {"words": len(said), "words_wrong": Levenshtein.distance(said, heard)}


@remembered
def transcribe(audio: np.ndarray, rate_hz: int) -> list[str]:
    # These take seconds to import, which a table without words is spared.
    import torch

    network, tokenizer = _load()
    audio = convert_rate(audio, rate_hz, MODEL_HZ)
    samples = torch.from_numpy((audio - audio.mean()) / max(audio.std(), 1e-9)).to(network.dtype)
    tokens = []
    for first in range(0, len(samples) // FRAME_SAMPLES - 1, WINDOW_FRAMES):
        start, end = max(0, first - MARGIN_FRAMES), first + WINDOW_FRAMES + MARGIN_FRAMES
        with torch.inference_mode():
            logits = network(samples[None, start * FRAME_SAMPLES : end * FRAME_SAMPLES]).logits[0]
        tokens += logits[first - start : first - start + WINDOW_FRAMES].argmax(dim=1).tolist()
    return tokenizer.decode(tokens).split()


@cache
def _load() -> tuple[Any, Any]:
    import torch
    from transformers import AutoModelForCTC, AutoTokenizer, logging

    logging.set_verbosity_error()
    logging.disable_progress_bar()
    # bfloat16 is quicker on some processors, but the words counted would then depend on the machine.
    return AutoModelForCTC.from_pretrained(MODEL, dtype=torch.float32).eval(), AutoTokenizer.from_pretrained(MODEL)
