"""The page of ``dhmm review``: each doubtful stretch, to be seen and heard.

Only the spectrogram is a picture. Words and phones are text laid over it, so a browser can search
them, and hundreds of stretches take seconds to draw.
"""

import base64
import io
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.image import imsave

from dhmm.aligner.timed import DOUBTFUL, INTERPOLATED, MARKS, REPLACED, UNCERTAIN, UNTRANSCRIBED
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.markup import Markup, facts, table, tag
from dhmm.reporting.document import document, player
from dhmm.reporting.spectrograms import HIGHEST_RATE, spectrogram
from dhmm.reporting.stretches import Findings, Item, Stretch

_MEANINGS = {
    INTERPOLATED: "a word that was not found; its times are a guess, and it has no phones",
    DOUBTFUL: "a word whose phones fit the sound badly",
    UNTRANSCRIBED: "sound that is none of the words",
    REPLACED: "a word with no pronunciation, aligned as any speech",
    UNCERTAIN: "a word whose start or end may well lie elsewhere",
}
_COLUMNS_A_SECOND = 300
_SECONDS_ACROSS = 1.8  # A shorter stretch is narrower than the page, and not magnified.
_TICKS_A_SECOND = 4
_NAMED = 6  # marks in a heading


def review_page(title: str, found: Findings, skip: int) -> tuple[str, int]:
    """The whole page, and the number of its stretches that have no sound."""
    articles = [_article(each, rank) for rank, each in enumerate(found.stretches, skip + 1)]
    last = skip + len(articles)
    shown = f"{skip + 1:,} to {last:,} of {found.n_stretches:,}, worst first" * bool(articles)
    more = f"; for the next, add --skip {last}" * (last < found.n_stretches)
    parts = [facts({"words": f"{found.n_words:,}", "stretches": shown + more})]
    if found.n_stretches:
        rows = (
            (tag("span", mark, class_=f"key {mark}"), f"{found.marks[mark]:,}", _MEANINGS[mark])
            for mark in MARKS
            if found.marks[mark]
        )
        parts.append(table(("mark", "count", "meaning"), rows))
    else:
        parts.append(tag("p", "Nothing is marked."))
    if found.problems:
        summary = f"Utterances that are flagged or skipped: {found.n_problems:,}"
        summary += f"; scores.csv lists all, and this page {len(found.problems)}" * (
            found.n_problems > len(found.problems)
        )
        listed = table(("utterance", "problem"), found.problems)
        parts.append(tag("details", tag("summary", summary), listed))
    if articles:
        hint = (
            "Click a word or a phone to hear it alone, or the spectrogram to listen from there. "
            "A bar across a word's boundary is its uncertainty."
        )
        parts += [tag("p", hint), *(article for article, _ in articles)]
    return document("review", title, parts), sum(not has_sound for _, has_sound in articles)


def _article(stretch: Stretch, rank: int) -> tuple[Markup, bool]:
    named = [f"{each.label} ({each.mark})" for each in stretch.marked[:_NAMED]]
    what = ", ".join(named) + " …" * (len(stretch.marked) > _NAMED)
    place = f"{stretch.utterance}, at {stretch.marked[0].start:.2f} s"
    heading = [
        tag("h3", f"{rank}. {what}"),
        tag("p", place + f": {stretch.problem}" * bool(stretch.problem)),
    ]
    try:
        samples, rate = _sound(stretch)
    except InputError as error:
        lack = tag("p", f"There is no sound: {error.where}: {error.cause}.", class_="note")
        drawn = _drawn(stretch, stretch.end - stretch.start, [], "silent")
        return tag("article", *heading, drawn, lack, id=f"stretch-{rank}"), False
    drawn = _drawn(stretch, len(samples) / rate, [_picture(samples, rate)], "sound")
    controls = player(samples, rate, preload="none")  # A browser opens only so many at once.
    return tag("article", *heading, drawn, controls, id=f"stretch-{rank}"), True


def _sound(stretch: Stretch) -> tuple[Array, int]:
    whole = Utterance(stretch.utterance, stretch.audio, "", channel=stretch.channel)
    info = probe(whole)
    # A margin may pass the end of the recording. A mark that does is of another recording.
    end = max(min(stretch.end, info.recording_duration), stretch.marked[0].start)
    part = Utterance(
        stretch.utterance, stretch.audio, "", start=stretch.start, end=end, channel=stretch.channel
    )
    rate = min(info.sample_rate, HIGHEST_RATE)
    return load_audio(part, rate), rate


def _picture(samples: Array, rate: int) -> Markup:
    n_columns = max(round(_COLUMNS_A_SECOND * len(samples) / rate), 1)
    levels, (low, high) = spectrogram(samples, rate, n_columns)
    content = io.BytesIO()
    imsave(content, levels, low, high, cmap="Greys", origin="lower", format="jpeg")
    source = f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}"
    return tag("img", src=source, alt=f"Spectrogram, up to {rate / 2000:g} kHz")


def _drawn(stretch: Stretch, seconds: float, picture: Sequence[Markup], kind: str) -> Markup:
    """The tiers over the picture, and the times under it."""

    def across(start: float, end: float) -> str:
        left, right = np.clip((np.array([start, end]) - stretch.start) / seconds, 0, 1)
        return f"left:{left:.2%};width:{right - left:.2%}"

    def tier(name: str, items: Sequence[Item]) -> Markup:
        buttons = (
            tag(
                "button",
                each.label,
                class_=each.mark if each.mark in MARKS else "",
                style=across(each.start, each.end),
                title=_described(each),
                data_start=round(max(each.start - stretch.start, 0), 4),
                data_end=round(each.end - stretch.start, 4),
            )
            for each in items
        )
        return tag("div", *buttons, class_=f"tier {name}")

    def lines() -> Iterator[Markup]:
        for name, items in (("phone", stretch.phones), ("word", stretch.words)):
            edges = {each.start: each.start_uncertainty for each in items}
            edges |= {each.end: each.end_uncertainty for each in items}
            for time, doubt in edges.items():
                if stretch.start <= time <= stretch.start + seconds:
                    yield tag("i", class_=name, style=across(time, time))
                    if name == "word":
                        yield tag("i", class_="band", style=across(time - doubt, time + doubt))

    first, last = (_TICKS_A_SECOND * each for each in (stretch.start, stretch.start + seconds))
    times = np.arange(np.ceil(first), last) / _TICKS_A_SECOND
    ticks = (tag("span", f"{time:.2f}", style=across(time, time)) for time in times.tolist())
    return tag(
        "div",
        tier("words", stretch.words),
        tier("phones", stretch.phones),
        tag("div", *picture, *lines(), class_="spectrum"),
        tag("div", *ticks, class_="times"),
        tag("div", class_="cursor"),
        class_=f"stretch {kind}",
        style=f"width:{min(seconds / _SECONDS_ACROSS, 1):.1%}",
        data_left=0,
        data_right=1,
        data_seconds=round(seconds, 4),
    )


def _described(item: Item) -> str:
    return (
        f"{item.label}: {item.start:.3f} ± {item.start_uncertainty:.3f} to "
        f"{item.end:.3f} ± {item.end_uncertainty:.3f} s, score {item.score:.2f}"
    )
