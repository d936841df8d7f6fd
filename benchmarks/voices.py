"""A corpus of any length from ``librispeech-4h``, with no two files alike.

Each copy of the speech is played at another speed, like a tape, which moves its tempo, pitch and
formants together. Each speaker of each copy is a new speaker.
"""

import csv
import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from benchmarks import harness

SOURCE = harness.DATA / "librispeech-4h"
_RATE = 16_000
_WIDEST = 1.15  # The fastest copy's speed, and the inverse of the slowest's.
_SPARE = 1.02  # So that the corpus does not fall just short of the hours that were asked for.


class _Original(NamedTuple):
    id: str
    audio: Path
    speaker: str
    text: str
    seconds: float


def _originals() -> list[_Original]:
    """In an order in which any first part has a like share of every speaker."""
    if not SOURCE.is_dir():
        raise SystemExit(f"{SOURCE} is missing: set DHMM_DATA to the folder of corpora")
    speakers = defaultdict(list)
    for name in ("train.csv", "test.csv"):
        with (SOURCE / name).open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                audio = SOURCE / row["audio"]
                seconds = soundfile.info(audio).duration
                original = _Original(row["id"], audio, row["speaker"], row["text"], seconds)
                speakers[original.speaker].append(original)
    places = [(n / len(own), each) for own in speakers.values() for n, each in enumerate(own)]
    return [each for _, each in sorted(places)]


def write_corpus(folder: Path, hours: float) -> Path:
    """A manifest of so many hours, in 16-bit WAV at 115 MB an hour. One that is there is kept."""
    manifest = folder / f"{hours:g}-hours.csv"
    if manifest.exists():
        return manifest
    originals, wanted = _originals(), 3600 * hours * _SPARE
    n_copies = math.ceil(wanted / sum(each.seconds for each in originals))
    speeds = _WIDEST ** ((2 * np.arange(n_copies) + 0.5) / n_copies - 1)  # None is exactly 1.
    rows, written = [], 0.0
    for original in originals:
        if written >= wanted:
            break
        samples, rate = soundfile.read(original.audio, dtype="float32")
        for copy, speed in enumerate(speeds):
            played = soxr.resample(samples, rate * speed, _RATE, quality="LQ")
            speaker, name = f"v{copy:03}-{original.speaker}", f"v{copy:03}-{original.id}"
            audio = Path(manifest.stem, speaker, f"{name}.wav")
            (folder / audio).parent.mkdir(parents=True, exist_ok=True)
            levels = (played.clip(-1, 1) * np.iinfo(np.int16).max).astype(np.int16)
            soundfile.write(folder / audio, levels, _RATE)
            rows.append((name, audio.as_posix(), speaker, original.text, len(played) / _RATE))
            written += len(played) / _RATE
    _write_manifest(manifest, sorted(rows))
    return manifest


def _write_manifest(manifest: Path, rows: list[tuple]) -> None:
    unfinished = manifest.with_suffix(".unfinished")
    with unfinished.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("id", "audio", "speaker", "text", "seconds"), *rows])
    unfinished.rename(manifest)


def _rows(manifest: Path) -> list[tuple]:
    with manifest.open(encoding="utf-8", newline="") as file:
        return [(*row[:-1], float(row[-1])) for row in list(csv.reader(file))[1:]]


def hours_of(manifest: Path) -> float:
    return sum(row[-1] for row in _rows(manifest)) / 3600


def part_of(manifest: Path, hours: float) -> Path:
    """A manifest of evenly spaced speakers, with about so many hours."""
    rows = _rows(manifest)
    speakers = sorted({row[2] for row in rows})
    chosen = set(speakers[:: max(1, round(hours_of(manifest) / hours))])
    part = manifest.with_name(f"{hours:g}-of-{manifest.name}")
    _write_manifest(part, [row for row in rows if row[2] in chosen])
    return part
