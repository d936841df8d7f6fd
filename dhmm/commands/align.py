"""Find the times of the words and phones of a transcribed corpus."""

from dataclasses import replace
from functools import partial
from typing import Any

import msgspec

from dhmm import locations, progress
from dhmm.aligner.aligned_files import (
    UNKNOWN_WORDS,
    AlignedFiles,
    AlignedPartition,
    Verdict,
    align_partition,
    file_names,
)
from dhmm.commands.printing import skipped_lines, table
from dhmm.engine import forecast, open_engine
from dhmm.engine.account import accounted
from dhmm.errors import InputError, Skipped
from dhmm.extraction import store_for
from dhmm.formats.text import read_text
from dhmm.graphs.corpus_lexicon import lexicon_for
from dhmm.graphs.lexicon import UNKNOWN, Lexicon
from dhmm.graphs.transcripts import transcript_of
from dhmm.graphs.vocabulary import read_in_units
from dhmm.jobs.claim import claim
from dhmm.jobs.resuming import map_resumably
from dhmm.locations import Location
from dhmm.methods.unit_discovery.inventory import in_own_units
from dhmm.models.storage import load_model
from dhmm.persistence import digest
from dhmm.store.manifest import nothing_usable
from dhmm.store.store import Store
from dhmm.text.number_names import language_named

_SHOWN = 5


class Aligned(msgspec.Struct, frozen=True, kw_only=True):
    """What ``align`` did. Words that the lexicon lacks are ``guessed``, ``numbers`` or ``unknown``,
    with their counts. ``flagged`` has the utterances that may be wrong, worst first."""

    out: str
    recordings: int
    utterances: int
    seconds: float
    words: int
    doubtful_words: int
    guessed: dict[str, int]
    unknown: dict[str, int]
    numbers: dict[str, int] = {}
    flagged: tuple[Verdict, ...]
    skipped: tuple[Skipped, ...]

    def __str__(self) -> str:
        rows = {
            "aligned": f"{self.utterances:,} utterances, {progress.clock(self.seconds)}",
            "words": f"{self.words:,}, of which {self.doubtful_words:,} are doubtful",
            "guessed": _listed(self.guessed, "pronounced from their spelling"),
            "numbers": _listed(self.numbers, "read aloud"),
            "unknown": _listed(self.unknown, "aligned as any speech"),
            "written": f"{self.recordings:,} TextGrids, words.ctm, phones.ctm and scores.csv "
            f"in {self.out}",
            "flagged": f"{len(self.flagged):,}" + "; scores.csv lists them" * bool(self.flagged),
        }
        worst = [f"  {each.utterance}: {each.problem}" for each in self.flagged[:_SHOWN]]
        return "\n".join([*table(rows), *worst, *skipped_lines(self.skipped)])


def _listed(words: dict[str, int], fate: str) -> str:
    some = " ".join(list(words)[:_SHOWN]) + " …" * (len(words) > _SHOWN)
    return f"{len(words):,} {fate} (see {UNKNOWN_WORDS}): {some}" if words else ""


@accounted
def align(
    model: Location,
    corpus: Location,
    out: Location,
    *,
    lexicon: Location | None = None,
    language: str | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> Aligned:
    """Write a TextGrid for each recording, ``words.ctm``, ``phones.ctm`` and ``scores.csv``.

    Recordings may be of any length, and transcripts imperfect. The pronunciations of ``lexicon``
    replace the model's, and those of words in neither are guessed. Numbers are read in the
    ``language`` that the lexicon shows, unless its code is given.
    """
    loaded, language = load_model(model), language and language_named(language)
    given = read_in_units(lexicon, loaded.lexicon.units)
    files = {"model": model, "corpus": corpus}
    job: dict[str, Any] = {name: locations.resolve(file) for name, file in files.items()}
    job |= {"pattern": pattern, "channel": channel}
    with (
        open_engine(workers=workers, scheduler=scheduler, client=client) as engine,
        claim(out, "align", job, overwrite=overwrite) as claimed,
    ):
        listed = locations.join(claimed.location, UNKNOWN_WORDS)
        corrected = lexicon is not None and locations.resolve(lexicon) == listed
        if edited := sorted(set(claimed.edited()) - ({UNKNOWN_WORDS} if corrected else set())):
            more = f" and {len(edited) - 1:,} more files" * (len(edited) > 1)
            cause = f"aligning again would undo the changes made to {edited[0]}{more}"
            raise InputError(cause, file=out, remedy="Choose another folder, or pass --overwrite.")
        needs = partial(forecast.for_aligning, gaussians=loaded.emissions.n_components)
        store = store_for(
            corpus, loaded.front_end, engine, claimed.store,
            needs=needs, pattern=pattern, channel=channel,
        )  # fmt: skip
        store = in_own_units(store, loaded, engine, claimed.work)
        words, unknown = lexicon_for(store.vocabulary, loaded.lexicon, given, language=language)
        _require_known_words(store, words)
        loaded = replace(loaded, front_end=store.front_end, lexicon=words, history=())
        recordings = {each.id: each.recording for each in store.utterances()}
        names = file_names(store.utterances())
        claimed.announce(name for name in names if not (corrected and name == UNKNOWN_WORDS))
        written = AlignedFiles(claimed.location, recordings, loaded.topology.units[0])
        for part in map_resumably(
            engine, align_partition, store.partitions, loaded, AlignedPartition,
            locations.join(claimed.work, digest(loaded)), name="Aligning",
        ):  # fmt: skip
            claimed.check()
            written.add(part)
        skipped = [*store.skipped, *written.skipped]
        if not written.verdicts:
            raise nothing_usable(store.corpus, skipped)
        written.finish(skipped, unknown, read_text(listed) if corrected else "")
        claimed.finish()
    return Aligned(
        out=claimed.location,
        recordings=written.n_textgrids,
        utterances=len(written.verdicts),
        seconds=round(sum((each.end or 0) - (each.start or 0) for each in written.verdicts), 3),
        words=written.n_words,
        doubtful_words=written.n_doubtful_words,
        guessed={w.word: w.occurrences for w in unknown if w.guesses and not w.readings},
        numbers={each.word: each.occurrences for each in unknown if each.readings},
        unknown={each.word: each.occurrences for each in unknown if not each.guesses},
        flagged=tuple(each for each in written.verdicts if each.problem),
        skipped=tuple(skipped),
    )


def _require_known_words(store: Store, lexicon: Lexicon) -> None:
    example = None
    for utterance in store.utterances():
        transcript = transcript_of(utterance, lexicon)
        if set(transcript.numbers) - {lexicon.index[UNKNOWN]}:
            return
        example = example or next((word.spelling for word in transcript.words), None)
    if example:
        cause = f"the model knows no word of the transcripts, such as {example!r}"
        remedy = "Give a --lexicon in the model's phones, which `dhmm info MODEL` lists."
        raise InputError(cause, file=store.corpus, remedy=remedy)
