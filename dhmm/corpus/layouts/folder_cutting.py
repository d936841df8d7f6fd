"""A large folder in parts, each of which a worker can read without knowing the others' files.

Files bear on one another when their names agree up to the first dot, so the sorted list is cut
only between such families. It is not cut at all if labels lie in folders apart from their audio,
or in a CTM or an MLF.
"""

import re
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from functools import cache
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dhmm import locations
from dhmm.corpus.layouts.beside import LAYOUT_OF
from dhmm.corpus.layouts.folder_part import COLLECTIONS, FolderPart, Whole
from dhmm.corpus.source import AUDIO_EXTENSIONS, Guess, Source, match_key
from dhmm.spooling import shards
from dhmm.spooling.shards import Counted, map_shards
from dhmm.spooling.spool import Packed, Spool

Result = TypeVar("Result")

_LABEL_EXTENSIONS = tuple(LAYOUT_OF)
_MICROPHONE = re.compile(r"_mic\d$")
_CATCHING = threading.Lock()  # A process has one catcher of warnings for all its threads.


class _Outcome(NamedTuple):
    result: Any
    warned: list[Warning]
    guesses: list[Guess]
    tiers_found: set[str]


class Parts:
    """The files that a source stands for, as one part or more."""

    def __init__(self, source: Source) -> None:
        self._source = source
        has_collections = bool(source.named(*COLLECTIONS))
        files = source.files if source.is_folder or has_collections else source.top_files
        may_cut = source.is_folder and not has_collections and len(files) > shards.LARGEST_SHARD
        sizes = _sizes(files) if may_cut and not _has_labels_apart(source) else [len(files)]
        waiting = iter(files)
        self._parts = Spool(list(islice(waiting, size)) for size in sizes)

    def map(
        self, function: Callable[[FolderPart], Result], whole: Whole, *, here: bool = False
    ) -> Iterator[Result]:
        """The result for each part, from the source's workers unless it is to be made ``here``."""
        source, count = self._source, len(self._parts)

        def in_the_job(number: int) -> Result:
            return function(FolderPart(source, self._parts[number], whole, is_all=count == 1))

        if here or count == 1 or source.workers is None:
            yield from map(in_the_job, range(count))
            return
        parts = Counted((self._parts.packed([number]) for number in range(count)), count)
        job = (function, source.detached(), whole)
        for number, outcome in enumerate(
            map_shards(source.workers, _run, parts, job, name="listing")
        ):
            if outcome is None:
                yield in_the_job(number)
                continue
            for warning in outcome.warned:
                warnings.warn(warning, stacklevel=2)
            source.guesses += outcome.guesses
            source.tiers_found |= outcome.tiers_found
            yield outcome.result


def _run(packed: Packed[list[str]], job: tuple[Any, Source, Whole]) -> _Outcome | None:
    """None if this worker cannot see the files."""
    (files,), (function, shared, whole) = packed, job
    source = shared.detached()
    if not locations.exists(source.locate(files[0])):
        return None
    with _CATCHING, warnings.catch_warnings(record=True, action="always") as caught:
        result = function(FolderPart(source, files, whole, is_all=False))
    warned = [each.message for each in caught if isinstance(each.message, Warning)]
    return _Outcome(result, warned, source.guesses, source.tiers_found)


def _family(path: str) -> str:
    dot = path.find(".", path.rfind("/") + 1)
    return match_key(path if dot < 0 else path[:dot])


def _sizes(files: Collection[str]) -> list[int]:
    """Of the parts. Two families with one hash are merely kept together."""
    families = np.fromiter(map(hash, map(_family, files)), np.int64, len(files))
    order = np.argsort(families, kind="stable")
    families = families[order]
    has_next = families[1:] == families[:-1]
    reach = np.arange(len(files))  # of a file, to the next of its family
    reach[order[:-1][has_next]] = order[1:][has_next]
    cuts = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(len(files))) + 1
    wanted = np.arange(shards.LARGEST_SHARD, len(files), shards.LARGEST_SHARD)
    return np.diff(np.unique(np.r_[0, cuts[cuts.searchsorted(wanted)], len(files)])).tolist()


def _has_labels_apart(source: Source) -> bool:
    """Whether a folder with no audio, and no job's output, has labels named like some audio."""

    def ending_in(extensions: tuple[str, ...]) -> Iterator[tuple[str, str, str]]:
        return (path.rpartition("/") for path in source.files if path.lower().endswith(extensions))

    @cache
    def is_output(folder: str) -> bool:
        return bool(folder) and (
            source.is_output(f"{folder}/") or is_output(folder.rpartition("/")[0])
        )

    def bare(name: str) -> int:
        return hash(_MICROPHONE.sub("", _family(name)))

    with_audio = {hash(folder) for folder, _, _ in ending_in(AUDIO_EXTENSIONS)}
    apart = {
        bare(name)
        for folder, _, name in ending_in(_LABEL_EXTENSIONS)
        if hash(folder) not in with_audio and not is_output(folder)
    }
    return bool(apart) and any(bare(name) in apart for _, _, name in ending_in(AUDIO_EXTENSIONS))
