"""Recognise again from lattices, without the audio."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import msgspec

from dhmm import locations
from dhmm.commands.arguments import documented
from dhmm.commands.decode import checked_settings, task_for
from dhmm.commands.printing import skipped_lines, table
from dhmm.engine import open_engine
from dhmm.engine.account import accounted
from dhmm.errors import InputError, Skipped
from dhmm.formats.slf import read_timed_slf
from dhmm.formats.text import read_lines
from dhmm.graphs.vocabulary import read_in_units
from dhmm.jobs.claim import claim
from dhmm.jobs.resuming import map_resumably
from dhmm.jobs.stamps import stamps_in
from dhmm.locations import Location
from dhmm.models.built_in import resolve_model
from dhmm.models.calibration import Calibration
from dhmm.models.storage import load_model
from dhmm.persistence import digest
from dhmm.recognition.lattice_files import EXTENSION, FOLDER
from dhmm.recognition.lattice_rescoring import LatticeShard, Rescoring, rescored_lines
from dhmm.recognition.lattices import Weights
from dhmm.recognition.output import Lines, RecognisedFiles
from dhmm.search.task import with_entries, within_reach
from dhmm.spooling.shards import in_shards, shard_size

_FEWEST_A_TASK = 20
_NO_PATH = "every path of its lattice has a word that the language model lacks"
_DECODE_AGAIN = "Decode its audio with that language model."


class Rescored(msgspec.Struct, frozen=True, kw_only=True):
    """What ``rescore`` did.

    Attributes
    ----------
    out : str
        The folder of the results.
    files : tuple of str
        What was written in it.
    utterances, words : int
        How many were recognised.
    lm_weight, word_penalty : float
        The values that the first lattice was given.
    skipped : tuple of Skipped
        The utterances that have no lattice, or no path under the language model.
    """

    out: str
    files: tuple[str, ...]
    utterances: int
    words: int
    lm_weight: float
    word_penalty: float
    skipped: tuple[Skipped, ...]

    def __str__(self) -> str:
        weights = f"weight {self.lm_weight:g}, penalty {self.word_penalty:g}"
        rows = {
            "rescored": f"{self.utterances:,} lattices, with {weights}",
            "found": f"{self.words:,} words",
            "written": f"{', '.join(self.files)} in {self.out}",
        }
        return "\n".join([*table(rows), *skipped_lines(self.skipped)])


@accounted
@documented
def rescore(
    model: Location,
    lattices: Location,
    out: Location,
    *,
    lm: Location | None = None,
    lexicon: Location | None = None,
    lm_weight: float | None = None,
    word_penalty: float | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Rescored:
    """Recognise again from lattices, under another language model or other weights.

    It writes ``text`` and ``words.ctm``, and needs no audio.

    Parameters
    ----------
    model : path or URL
        The model that made the lattices. Its lexicon must have all of their words.
    lattices : path or URL
        The folder that ``decode(..., lattices=True)`` wrote, or any folder of HTK's lattices.
    lm : path or URL, optional
        An ARPA file or a compiled language model. Without it, the lattices' own scores stay.
    lexicon : path or URL, optional
        The words that were added when the lattices were made.
    lm_weight, word_penalty : float, optional
        As for ``decode``. The defaults are those that the lattices were made with.

    Returns
    -------
    Rescored
        The counts of utterances and words, the weights, and the utterances that have no result.

    Examples
    --------
    >>> first = dhmm.decode("demo/model", "demo/test", "first", lattices=True)
    >>> dhmm.rescore("demo/model", "first", "second", word_penalty=5).utterances
    36
    """
    settings = checked_settings(lm_weight=lm_weight, word_penalty=word_penalty)
    loaded, folder = load_model(model), locations.resolve(lattices)
    if folder == locations.resolve(out):
        cause = "the results would take the place of those that came with the lattices"
        raise InputError(cause, file=out, remedy="Choose another folder for the output.")
    shards = _shards_in(folder)
    if lexicon is not None:
        loaded = with_entries(loaded, read_in_units(lexicon, loaded.lexicon.units))[0]
    task = None if lm is None else task_for(loaded, lm=lm)
    default = Weights(loaded.decoding.lm_weight, loaded.decoding.word_penalty)
    rescoring = Rescoring(
        folder, loaded.front_end, loaded.lexicon, loaded.part(Calibration), None,
        lm_weight, word_penalty, default,
    )  # fmt: skip
    weights = rescoring.weights_for(read_timed_slf(locations.join(folder, shards[0].files[0])))
    files = {"model": model, "lattices": lattices, "lm": lm, "lexicon": lexicon}
    job = {name: file and locations.resolve(file) for name, file in files.items()} | settings
    job["model"] = resolve_model(model)
    with (
        open_engine(workers=workers, scheduler=scheduler, client=client) as engine,
        claim(out, "rescore", job, overwrite=overwrite) as claimed,
    ):
        engine.require_visible(locations.join(folder, shards[0].files[0]))
        inputs = digest([loaded, task and task.language.digest, settings])
        if task is not None:
            language = within_reach(task, engine, claimed.work).language
            rescoring = replace(rescoring, language=language)
        results: Iterable[Lines] = map_resumably(
            engine, rescored_lines, shards, rescoring, Lines, locations.join(claimed.work, inputs),
            name="Rescoring", weigh=lambda shard: len(shard.files),
        )  # fmt: skip
        found = RecognisedFiles(results)
        claimed.check()
        absent = tuple(_without_lattices(folder, found))
        names = found.write(claimed.location, absent, "words", n_best=False)
        claimed.finish()
    return Rescored(
        out=claimed.location,
        files=names,
        utterances=found.n_utterances - len(found.lost),
        words=found.n_spans,
        lm_weight=weights.lm_weight,
        word_penalty=weights.word_penalty,
        skipped=(*absent, *(Skipped(id, _NO_PATH, _DECODE_AGAIN) for id in found.lost)),
    )


def _shards_in(folder: str) -> list[LatticeShard]:
    stamped = sorted(each for each in stamps_in(folder) if each[0].endswith((EXTENSION, ".lat")))
    if not stamped:
        cause = f"there are no lattices (*{EXTENSION}) here"
        cause = cause if locations.is_folder(folder) else "there is no such folder"
        raise InputError(cause, file=folder, remedy="Make them with: dhmm decode --lattices")
    return [
        LatticeShard(digest(some), [*map(itemgetter(0), some)])
        for some in in_shards(stamped, shard_size(len(stamped), least=_FEWEST_A_TASK))
    ]


def _without_lattices(folder: str, found: RecognisedFiles) -> Iterator[Skipped]:
    """The other utterances of the ``text`` that came with the lattices, if there is one."""
    decoded = folder.removesuffix("/htk").removesuffix(f"/{FOLDER}")
    if not locations.is_file(text := locations.join(decoded, "text")):
        return
    for lines in in_shards(line.split() for _, line in read_lines(text) if line.strip()):
        present = found.ids_among([id for id, *_ in lines])
        for id, *words in lines:
            if id not in present:
                reason = "its lattice is missing" if words else "it was not decoded"
                yield Skipped(id, reason, "Decode it again." if words else "")
