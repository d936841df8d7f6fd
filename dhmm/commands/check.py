"""List everything in a corpus that would go wrong, before any job is run."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from dhmm import progress
from dhmm.commands.arguments import documented
from dhmm.commands.inspection import inspect, tokens_in
from dhmm.commands.problems import Case, Problem, audio_problems, transcript_problems
from dhmm.commands.shown_reading import guesses_made, sample_lines
from dhmm.commands.too_little import too_little_speech
from dhmm.corpus.reading import Corpus, Tiers, list_corpus
from dhmm.engine import open_engine
from dhmm.errors import DhmmWarning, InputError, Skipped
from dhmm.formats.lexicon import Entry, read_lexicon
from dhmm.locations import Location
from dhmm.spooling.spool import Spool, spooled
from dhmm.store.manifest import is_store
from dhmm.store.store import Store
from dhmm.text.characters import fold
from dhmm.text.language import language_of
from dhmm.text.tokeniser import Tokeniser

_UTTERANCES_SHOWN = 50
_EFFECTS = ("error", "skipped", "warning")


class Checked(msgspec.Struct, frozen=True, kw_only=True):
    """A corpus's size and its problems.

    Attributes
    ----------
    corpus, layout : str
        Where the corpus is, and the layout that it was read as.
    utterances, usable : int
        How many there are, and how many can be trained on and aligned.
    speakers : int
        How many are named.
    hours, longest_seconds : float
        The duration of all the utterances, and of the longest.
    sample_rates, channels : dict of int to int
        The number of utterances with each sample rate, and with each number of channels.
    words : int
        The number of words in the transcripts.
    phone_labelled : int
        The number of utterances that have phone labels.
    problems : tuple of Problem
        What would go wrong, the most serious first.
    lines : tuple of Case
        How a few lines of text were read.
    guesses : tuple of Case
        Every choice that was made in reading: of tiers, speakers, channels, noises and numbers.
    advice : str
        What to do if there is too little speech to train on. A trained model can align any amount.
    """

    corpus: str
    layout: str
    utterances: int
    usable: int
    speakers: int
    hours: float
    longest_seconds: float
    sample_rates: dict[int, int]
    channels: dict[int, int]
    words: int
    phone_labelled: int
    problems: tuple[Problem, ...]
    lines: tuple[Case, ...] = ()
    guesses: tuple[Case, ...] = ()
    advice: str = ""

    @property
    def would_fail(self) -> bool:
        """Whether training or alignment would stop, and not just leave something out."""
        return not self.usable or any(problem.effect == "error" for problem in self.problems)

    def __str__(self) -> str:
        timed = f"{self.hours:.2f} hours ({progress.clock(3600 * self.hours)})"
        rows = {
            "corpus": self.corpus,
            "layout": self.layout,
            "utterances": f"{self.utterances:,}",
            "speakers": f"{self.speakers:,}" if self.speakers else "not given",
            "duration": f"{timed}; the longest utterance has {self.longest_seconds:,.1f} s",
            "sample rates": _tally(self.sample_rates, " Hz"),
            "channels": set(self.channels) - {1} and _tally(self.channels, ""),
            "words": self.words and f"{self.words:,}",
            "phone labels": self.phone_labelled and f"in {self.phone_labelled:,} utterances",
        }
        lines = [f"{name:<14}{value}" for name, value in rows.items() if value]
        if self.lines:
            lines += ["", "read as:", *(f"  {e.name}\n    {e.detail}" for e in self.lines)]
        if self.guesses:
            lines += ["", f"guesses ({len(self.guesses):,})"]
            lines += [f"  {each.name}  {each.detail}" for each in self.guesses]
        for problem in self.problems:
            lines += ["", *_problem_lines(problem)]
        lines += ["", f"note: {self.advice}"] * bool(self.advice)
        stops = any(problem.effect == "error" for problem in self.problems)
        fate = "are usable, but training would stop" if stops else "can be trained on and aligned"
        verdict = f"{self.usable:,} of {self.utterances:,} utterances {fate}."
        return "\n".join([*lines, "", verdict + ("" if self.problems else " No problems found.")])


@documented
def check(
    corpus: Location,
    *,
    lexicon: Location | None = None,
    language: str | None = None,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
) -> Checked:
    """Read all of a corpus's audio and text, and list each problem with its remedy.

    Nothing is written. It raises ``InputError`` only if the corpus cannot be listed at all.

    Parameters
    ----------
    lexicon : path or URL, optional
        A pronunciation dictionary. The words of the transcripts that it lacks are listed.

    Returns
    -------
    Checked
        The corpus's size, its problems, and how its text was read.

    Examples
    --------
    >>> dhmm.check("demo/test", lexicon="demo/lexicon.txt").problems
    ()
    """
    with open_engine(workers=workers, scheduler=scheduler, client=client) as engine:
        problems: list[Problem] = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DhmmWarning)
            store = Store.open(corpus) if is_store(corpus) else None
            if store is None:
                listed = list_corpus(
                    corpus, pattern=pattern, channel=channel, tier=tier, workers=engine
                )
            else:
                listed = Corpus("store", store.location, Spool(store.utterances()), store.skipped)
            try:
                entries = None if lexicon is None else read_lexicon(lexicon)
            except InputError as error:
                entries, cases = None, (Case(error.where, error.cause),)
                problems.append(Problem("error", "an unusable lexicon", error.remedy or "", cases))
        if guesses := tuple(
            Case(str(each.message)) for each in caught if each.category is DhmmWarning
        ):
            remedy = "Correct these files, and save them in UTF-8."
            problems.append(
                Problem("warning", "files whose encoding or layout was guessed", remedy, guesses)
            )
        utterances = spooled(listed.utterances)
        tokens = tokens_in(utterances, engine)
        tokeniser = _tokeniser(tokens, entries or [], language)
        lengths = None if entries is None else _fewest_phones(entries, tokeniser.language)
        seen = inspect(utterances, store, lengths or {}, tokeniser, engine)
    found, durations = seen.findings, seen.findings.measures["duration"]
    faults = [
        *audio_problems(found, utterances),
        *transcript_problems(found, utterances, lengths, tokeniser),
    ]
    problems += [*_left_out([*listed.skipped, *seen.unreadable]), *faults]
    lost = {case.name for each in faults if each.effect == "skipped" for case in each.cases}
    return Checked(
        corpus=listed.location,
        layout=listed.layout,
        utterances=len(listed.utterances) + len(listed.skipped),
        usable=len(durations) - len(lost),
        speakers=seen.n_speakers,
        hours=round(float(durations.sum()) / 3600, 6),
        longest_seconds=round(float(durations.max(initial=0.0)), 3),
        sample_rates=dict(seen.sample_rates.most_common()),
        channels=dict(seen.channels.most_common()),
        words=seen.n_words,
        phone_labelled=found.n_phone_labelled,
        problems=tuple(sorted(problems, key=lambda problem: _EFFECTS.index(problem.effect))),
        lines=sample_lines(utterances, np.concatenate(seen.n_lines), tokeniser),
        guesses=guesses_made(listed, seen.fates, tokeniser, is_named=bool(language)),
        advice=too_little_speech(float(durations.sum())),
    )


def _tokeniser(
    tokens: Collection[str], entries: Sequence[Entry], language: str | None
) -> Tokeniser:
    """As training would have it. With no lexicon, the text itself shows the language."""
    words = [entry.word for entry in entries]
    return Tokeniser.of(words, language_of(tokens, words or tokens, named=language))


def _fewest_phones(entries: Sequence[Entry], language: str) -> dict[str, int]:
    """Under each word's key and under its own spelling."""
    ordered = sorted(entries, key=lambda entry: -len(entry.phones))
    return {key: len(e.phones) for e in ordered for key in (e.word, fold(e.word, language))}


def _left_out(skipped: Sequence[Skipped]) -> Iterator[Problem]:
    by_remedy: dict[str, list[Case]] = {}
    for each in skipped:
        by_remedy.setdefault(each.remedy, []).append(Case(each.utterance, each.reason))
    for remedy, cases in by_remedy.items():
        yield Problem("skipped", "cannot be read", remedy or "Replace these.", tuple(cases))


def _tally(counts: dict[int, int], unit: str) -> str:
    if len(counts) == 1:
        return f"{next(iter(counts))}{unit}"
    return ", ".join(f"{value}{unit} in {count:,}" for value, count in counts.items())


def _problem_lines(problem: Problem) -> list[str]:
    """Every missing word is listed, since that list is what a lexicon is completed from."""
    cases = problem.cases
    shown = cases if "lexicon" in problem.summary else cases[:_UTTERANCES_SHOWN]
    lines = [f"{problem.effect}: {problem.summary}" + (f" ({len(cases):,})" if cases else "")]
    lines += [f"  {case.name}  {case.detail}".rstrip() for case in shown]
    if len(shown) < len(cases):
        lines.append(f"  and {len(cases) - len(shown):,} more; --json lists them all")
    return [*lines, f"  Remedy: {problem.remedy}"]
