"""The page of ``dhmm report``: a model's training, its confusions and its worst alignments."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dhmm.aligner.timed import Timed
from dhmm.errors import InputError, Skipped
from dhmm.markup import Markup, facts, table, tag
from dhmm.models.fit import Fit, Origin
from dhmm.models.model import Model, choices_of
from dhmm.reporting.corpus_plots import plot_confusions, plot_durations
from dhmm.reporting.diagnosis import Diagnosis
from dhmm.reporting.document import document, player
from dhmm.reporting.figures import image
from dhmm.reporting.model_plots import occupancy_figure, passes_of, training_figure
from dhmm.reporting.spectrograms import LEFT, RIGHT, Excerpt, alignment_figure

_PICTURES = 5
_ROWS = 100
_PAIRS = 15
_CHARACTERS = 200


def page(
    title: str,
    summary: Mapping[str, object],
    model: Model,
    diagnosis: Diagnosis | None,
    notes: Sequence[str],
) -> str:
    """The whole page. Without a diagnosis, it has only what the model itself records."""
    sections = {"Training": list(_training(model)), "Occupancy": list(_occupancy(model))}
    if diagnosis and diagnosis.scores:
        pictured = _pictured(diagnosis)
        sections |= {
            "Durations": list(_durations(diagnosis)),
            "Confusions": list(_confusions(diagnosis)),
            "Worst utterances": list(_worst(diagnosis, pictured)),
            "Alignments": list(_alignments(pictured)),
        }
    sections["Left out"] = list(_left_out(model, diagnosis))
    anchors = {name: name.lower().replace(" ", "-") for name, parts in sections.items() if parts}
    parts = [
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        facts(summary),
        *(tag("p", note, class_="note") for note in notes),
        *(tag("section", tag("h2", name), *sections[name], id=id) for name, id in anchors.items()),
    ]
    return document("report", title, parts)


def _training(model: Model) -> Iterator[Markup]:
    if passes_of(model.history):
        yield tag(
            "p",
            "The likelihood should rise within a stage. It may dip where Gaussians are split or "
            "new states begin. Likelihoods of different features cannot be compared.",
        )
        yield image(training_figure(model.history), "Log-likelihood and size at each pass")
    if choices := choices_of(model.history):
        yield table(("stage", "what was chosen"), choices)


def _occupancy(model: Model) -> Iterator[Markup]:
    if model.has(Fit):
        yield tag("p", "A unit with few frames is poorly estimated: it needs more examples.")
        yield image(occupancy_figure(model), "Frames of each unit and each tied state")


def _durations(diagnosis: Diagnosis) -> Iterator[Markup]:
    if diagnosis.durations:
        yield tag(
            "p",
            "The commonest units, with their counts. A pile at the shortest length means that a "
            "unit is often written but not said.",
        )
        yield image(plot_durations(diagnosis), "Histograms of durations, with fits")


def _confusions(diagnosis: Diagnosis) -> Iterator[Markup]:
    if not (errors := diagnosis.errors).total:
        return
    yield tag(
        "p",
        f"Units recognised without the transcript, against the {errors.total:,} aligned with it: "
        f"{errors.error_rate:.1f} % errors ({errors.substitutions:,} substitutions, "
        f"{errors.deletions:,} deletions, {errors.insertions:,} insertions).",
    )
    wrong = [(pair, n) for pair, n in diagnosis.confusions.most_common() if pair[0] != pair[1]]
    rows = [(said or "(nothing)", found or "(nothing)", n) for (said, found), n in wrong[:_PAIRS]]
    matrix = image(plot_confusions(diagnosis), "Confusion matrix")
    commonest = [table(("said", "recognised", "times"), rows)] if rows else []
    yield tag("div", matrix, *commonest, class_="beside")


def _pictured(diagnosis: Diagnosis) -> dict[str, Timed]:
    chosen = (*diagnosis.worst[:_PICTURES], *diagnosis.best)
    return {timed.utterance.id: timed for timed in chosen}


def _worst(diagnosis: Diagnosis, pictured: Mapping[str, Timed]) -> Iterator[Markup]:
    yield tag(
        "p",
        f"{diagnosis.flagged:,} of {len(diagnosis.scores):,} utterances are flagged. A score runs "
        f"from 0 to 1; the median is {np.median(list(diagnosis.scores.values())):.2f}.",
    )
    links = {id: tag("a", id, href=f"#utterance-{n}") for n, id in enumerate(pictured)}
    rows = [
        (
            links.get(each.utterance.id, each.utterance.id),
            f"{each.doubt.score:.2f}",
            each.doubt.problem or "–",
            _text(each),
        )
        for each in diagnosis.worst
    ]
    yield table(("utterance", "score", "flag", "transcript"), rows)


def _alignments(pictured: Mapping[str, Timed]) -> Iterator[Markup]:
    yield tag(
        "p",
        "The worst utterances, and then the best for comparison. Doubtful words are orange. "
        "Click a picture to listen from there.",
    )
    for number, (id, timed) in enumerate(pictured.items()):
        verdict = ", ".join(filter(None, (f"score {timed.doubt.score:.2f}", timed.doubt.problem)))
        try:
            shown = _playable(Excerpt.of(timed))
        except InputError as error:
            shown = [tag("p", f"There is no picture: {error.where}: {error.cause}.")]
        heading = tag("h3", f"{id}: {verdict}"), tag("p", _text(timed))
        yield tag("article", *heading, *shown, id=f"utterance-{number}")


def _playable(excerpt: Excerpt) -> list[Markup]:
    picture = tag(
        "div",
        image(alignment_figure(excerpt), "Spectrogram with states, phones and words"),
        tag("div", class_="cursor"),
        class_="sound",
        data_left=LEFT,
        data_right=RIGHT,
        data_seconds=round(excerpt.end - excerpt.start, 4),
    )
    return [picture, player(excerpt.samples, excerpt.sample_rate)]


def _left_out(model: Model, diagnosis: Diagnosis | None) -> Iterator[Markup]:
    origin, fit = model.part(Origin), model.part(Fit)
    skipped = {each.utterance: each for each in (diagnosis.skipped if diagnosis else ())}
    for id, reason in fit.skipped if fit else ():
        skipped.setdefault(id, Skipped(id, f"in training: {reason}"))
    if skipped:
        yield tag("p", f"Utterances that were not used: {_counted(len(skipped))}.")
        rows = [(each.utterance, each.reason, each.remedy) for each in skipped.values()]
        yield table(("utterance", "reason", "remedy"), rows[:_ROWS])
    if missing := origin and origin.missing_words:
        words = sorted(missing, key=lambda word: -missing[word])[:_ROWS]
        listed = ", ".join(f"{word} ({missing[word]:,})" for word in words)
        yield tag("p", f"Words that the lexicon lacked: {_counted(len(missing))}.")
        yield tag("p", listed)


def _counted(count: int) -> str:
    return f"{count:,}" + (f"; this page lists {_ROWS}, and dhmm check lists all" * (count > _ROWS))


def _text(timed: Timed) -> str:
    text = " ".join(word.label for word in timed.words)
    return text if len(text) <= _CHARACTERS else f"{text[:_CHARACTERS]} …"
