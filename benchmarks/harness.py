"""What benchmarks share: the data, scratch folders, timing, tables and the standard splits."""

import os
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("DHMM_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
CMUDICT = DATA / "cmudict" / "cmudict.dict"
AN4_LEXICON = DATA / "an4" / "etc" / "an4.dic"
AN4_LM = DATA / "an4" / "etc" / "an4.lm"


class Split(NamedTuple):
    """Two corpora that any command reads with no further option."""

    name: str
    train: Path
    test: Path


@contextmanager
def scratch() -> Iterator[Path]:
    """An empty folder, removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="dhmm-benchmark-") as folder:
        yield Path(folder)


def best_time(
    work: Callable[[], object], *, repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The least seconds that ``work`` takes. Pass ``time.process_time`` to count CPU time."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def peak_megabytes(pid: int | str = "self") -> float:
    """A process's peak memory in MiB, on Linux. ``getrusage`` would count its parent's too."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table. Floats get three significant digits; format others yourself."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print()


def an4() -> Split:
    """AN4's own split."""
    etc = corpus_folder("an4") / "etc"
    return Split("an4", etc / "an4_train.fileids", etc / "an4_test.fileids")


def fsdd_official(folder: Path) -> Split:
    """Takes 0 to 4 are the test set."""
    return _fsdd(folder / "fsdd-official", lambda speaker, take: take < 5)


def fsdd_unseen_speakers(folder: Path) -> list[Split]:
    """Six splits, each of which tests on one speaker."""
    speakers = sorted({path.stem.split("_")[1] for path in corpus_folder("fsdd").rglob("*.wav")})
    return [
        _fsdd(folder / f"fsdd-{name}", lambda speaker, take, name=name: speaker == name)
        for name in speakers
    ]


def timit_folds(folder: Path) -> list[Split]:
    """Four folds that test on every fourth speaker. ``sa1`` and ``sa2`` are in no test set."""
    root = corpus_folder("timit-sample")
    speakers = sorted(path for path in root.iterdir() if path.is_dir())
    splits = []
    for fold in range(4):
        split = _split(folder / f"timit-{fold}")
        for index, speaker in enumerate(speakers):
            tested = index % 4 == fold
            for path in speaker.iterdir():
                if not (tested and path.stem in ("sa1", "sa2")):
                    _link(path, (split.test if tested else split.train) / path.relative_to(root))
        splits.append(split)
    return splits


def librispeech_held_out(folder: Path) -> Split:
    """Every sixth speaker, in the order of their numbers, is in the test set: four in all."""
    root = corpus_folder("librispeech")
    speakers = sorted((root / "train-clean-5").iterdir(), key=lambda path: int(path.name))
    split = _split(folder / "librispeech")
    for index, speaker in enumerate(speakers):
        _link(speaker, (split.test if index % 6 == 5 else split.train) / speaker.name)
    _link(root / "SPEAKERS.TXT", split.train.parent / "SPEAKERS.TXT")
    return split


def _fsdd(folder: Path, is_test: Callable[..., bool]) -> Split:
    """Kaldi data directories whose words are the digits 0 to 9."""
    split = _split(folder)
    tables: dict[Path, list[str]] = {}
    for path in sorted(corpus_folder("fsdd").rglob("*.wav")):
        digit, speaker, take = path.stem.split("_")
        side = split.test if is_test(speaker, int(take)) else split.train
        for name, value in (("wav.scp", path), ("text", digit), ("utt2spk", speaker)):
            tables.setdefault(side / name, []).append(f"{path.stem} {value}\n")
    for file, lines in tables.items():
        file.write_text("".join(lines), encoding="utf-8")
    return split


def corpus_folder(name: str) -> Path:
    """Where a corpus lies. The run ends if it is not there."""
    if not (DATA / name).is_dir():
        raise SystemExit(f"{DATA / name} is missing: set DHMM_DATA to the folder of corpora")
    return DATA / name


def _split(folder: Path) -> Split:
    for side in ("train", "test"):
        (folder / side).mkdir(parents=True, exist_ok=True)
    return Split(folder.name, folder / "train", folder / "test")


def _link(target: Path, link: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    if not link.is_symlink():
        link.symlink_to(target)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value).replace("|", "\\|")
