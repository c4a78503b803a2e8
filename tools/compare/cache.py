"""Keeps scores on disk by the audio that was scored, so only audio that has changed costs time again."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TypeVar

import numpy as np

CACHE = Path(os.environ["COMPARE_CACHE"])
Result = TypeVar("Result")


def remembered(function: Callable[..., Result]) -> Callable[..., Result]:
    """For a function of positional arguments whose result is JSON. A change to its file or a package forgets all."""
    sources = Path(inspect.getfile(function)), Path(__file__).with_name("requirements.txt")
    version = b"".join(path.read_bytes() for path in sources) + function.__name__.encode()

    @wraps(function)
    def look_up(*arguments: object) -> Result:
        key = hashlib.sha256(version)
        for argument in arguments:
            content = argument.tobytes() if isinstance(argument, np.ndarray) else repr(argument).encode()
            key.update(hashlib.sha256(content).digest())
        entry = CACHE / "scores" / key.hexdigest()
        if not entry.exists():
            entry.parent.mkdir(exist_ok=True)
            # Another process must never read half an entry.
            unfinished = entry.with_name(f"unfinished-{os.getpid()}")
            unfinished.write_text(json.dumps(function(*arguments)))
            unfinished.rename(entry)
        return json.loads(entry.read_text())

    return look_up
