"""Parts of FSDD as folders of their own, for the benchmarks of isolated words."""

from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import DATA

PATTERN = "{text}_{speaker}_{take}.wav"


class Clip(NamedTuple):
    path: Path
    digit: str
    speaker: str


def clips(takes: Container[int] = range(50)) -> list[Clip]:
    paths = sorted((DATA / "fsdd").rglob("*.wav"))
    if not paths:
        raise SystemExit(f"{DATA / 'fsdd'} is missing: set DHMM_DATA to the folder of corpora")
    named = [(path, *path.stem.split("_")) for path in paths]
    return [
        Clip(path, digit, speaker) for path, digit, speaker, take in named if int(take) in takes
    ]


def linked(folder: Path, some: list[Clip]) -> Path:
    """A corpus that ``PATTERN`` reads."""
    folder.mkdir(parents=True)
    for number, clip in enumerate(some):
        (folder / f"{clip.digit}_{clip.speaker}_{number}.wav").symlink_to(clip.path)
    return folder
