"""Prints the mean wideband PESQ of what `rtp-playout evaluate isf-hmm SPEECH --audio FOLDER` wrote.

Usage: python tools/score_isf_hmm.py FOLDER, with the packages pesq and soundfile.
"""

import sys
from pathlib import Path
from statistics import mean

import soundfile
from pesq import pesq


def score(original: Path, variant: str) -> float:
    concealed = original.with_name(original.name.replace("-original", f"-{variant}"))
    return float(pesq(16000, soundfile.read(original)[0], soundfile.read(concealed)[0], "wb"))


def main(folder: Path) -> None:
    originals = sorted(folder.glob("*-original.wav"))
    if not originals:
        sys.exit(f"{folder} has no *-original.wav: write them with evaluate isf-hmm --audio")
    for method in ("codec", "isf-hmm", "isf-hmm-ahead"):
        means = (mean(score(original, f"{channel}-{method}") for original in originals) for channel in (1, 2))
        print(method, " / ".join(f"{value:.3f}" for value in means))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
