"""An utterance's waveform and spectrogram, with its states, phones and words drawn over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from msgspec.structs import replace

from dhmm.aligner.doubt import THRESHOLD
from dhmm.aligner.timed import Timed
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio, probe
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.markup import printable
from dhmm.reporting.figures import BLUE, GREY, RED, Plot

#: Where the time axis lies across the figure, so that a page can move a cursor along it.
LEFT, RIGHT = 0.065, 0.99

_WIDTH = 11.0  # inches
_SECONDS_SHOWN = 5.0
HIGHEST_RATE = 16000
_WINDOW, _COLUMNS, _BINS = 0.006, 1100, 128  # A wide-band analysis, which shows formants.
_DECIBELS = 55.0


@dataclass(frozen=True)
class Excerpt:
    """Some seconds of an aligned utterance. ``start`` counts from the start of its recording."""

    timed: Timed
    start: float
    samples: Array
    sample_rate: int

    @classmethod
    def of(cls, timed: Timed, start: float | None = None, end: float | None = None) -> "Excerpt":
        """By default all of a short utterance, or the part of a long one round its worst word."""
        first, last = timed.phones[0].start, timed.phones[-1].end
        if start is None and end is None and last - first > 1.2 * _SECONDS_SHOWN:
            worst = min(timed.words or timed.phones, key=lambda word: word.score or 0.0)
            start = min(max(worst.start - _SECONDS_SHOWN / 2, first), last - _SECONDS_SHOWN)
            end = start + _SECONDS_SHOWN
        start, end = first if start is None else start, last if end is None else end
        if max(start, first) >= min(end, last):
            cause = f"nothing lies from {start:g} to {end:g} s: it runs from {first:g} to {last:g}"
            raise InputError(cause, utterance=timed.utterance.id)
        start, end = max(start, first), min(end, last)
        part = replace(timed.utterance, start=start, end=end)
        rate = min(probe(part).sample_rate, HIGHEST_RATE)
        return cls(timed, start, load_audio(part, rate), rate)

    @property
    def end(self) -> float:
        return self.start + len(self.samples) / self.sample_rate


def alignment_figure(excerpt: Excerpt) -> Figure:
    """Words that the aligner doubts are orange."""
    timed, figure = excerpt.timed, Plot((_WIDTH, 4.0))
    margins = {"left": LEFT, "right": RIGHT, "top": 0.985, "bottom": 0.115, "hspace": 0.05}
    heights = (1.1, 1.0, 0.75, 5.5, 1.7)
    words, phones, states, spectrum, wave = figure.subplots(
        5, sharex=True, height_ratios=heights, gridspec_kw=margins
    )
    wave.set_xlim(excerpt.start, excerpt.end)
    _draw_spectrum(spectrum, excerpt)
    _draw_wave(wave, excerpt)
    for axes, name, tier, size in (
        (words, "words", timed.words, 11),
        (phones, "phones", timed.phones, 9),
        (states, "states", timed.states, 6.5),
    ):
        shown = [each for each in tier if each.end > excerpt.start and each.start < excerpt.end]
        _draw_tier(axes, name, [each for each in shown if each.label], size)
    for tier, width, style in ((timed.phones, 0.6, ":"), (timed.words, 1.0, "-")):
        times = sorted({time for each in tier if each.label for time in each[:2]})
        for axes in (spectrum, wave):
            where = axes.get_xaxis_transform()
            axes.vlines(times, 0, 1, BLUE, style, linewidth=width, transform=where)
    return figure


def spectrogram(samples: Array, rate: int, n_columns: int) -> tuple[Array, tuple[float, float]]:
    """Decibels [frequency, column], and the levels to draw white and black."""
    size = max(8, round(_WINDOW * rate))
    emphasised = np.pad(np.append(0, samples[1:] - 0.97 * samples[:-1]), (size // 2, size))
    starts = ((np.arange(n_columns) + 0.5) * len(samples) / n_columns).astype(np.int64)
    # Each column is the mean of a few windows, or it would flicker with the pitch.
    spread = np.linspace(-0.5, 0.5, 3) * len(samples) / n_columns
    starts = np.clip(starts[:, None] + spread.astype(np.int64), 0, len(samples))
    windows = emphasised[starts[..., None] + np.arange(size)] * np.hanning(size)
    power = (np.abs(np.fft.rfft(windows, 2 * _BINS)) ** 2).mean(axis=1)
    level = 10 * np.log10(power.T + 1e-14)
    top = max(float(np.percentile(level, 99.9)), -60.0)
    return level, (top - _DECIBELS, top)


def _draw_spectrum(axes: Axes, excerpt: Excerpt) -> None:
    level, (white, black) = spectrogram(excerpt.samples, excerpt.sample_rate, _COLUMNS)
    axes.imshow(
        level,
        "Greys",
        vmin=white,
        vmax=black,
        origin="lower",
        aspect="auto",
        extent=(excerpt.start, excerpt.end, 0, excerpt.sample_rate / 2000),
    )
    axes.set_ylabel("kHz", fontsize=9)
    axes.set_yticks([tick for tick in axes.get_yticks() if tick < excerpt.sample_rate / 2000])
    axes.tick_params(labelsize=8, bottom=False)
    axes.spines[:].set_visible(False)


def _draw_wave(axes: Axes, excerpt: Excerpt) -> None:
    samples = excerpt.samples
    starts = np.unique(np.linspace(0, len(samples) - 1, _COLUMNS, dtype=np.int64))
    low, high = np.minimum.reduceat(samples, starts), np.maximum.reduceat(samples, starts)
    times = excerpt.start + starts / excerpt.sample_rate
    axes.fill_between(times, low, high, color="#344054", linewidth=0.4)
    axes.set_yticks([])
    axes.set_xlabel("time (s)", fontsize=9)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "left", "right"]].set_visible(False)


def _draw_tier(axes: Axes, name: str, intervals: Sequence[Interval], size: float) -> None:
    first, last = axes.get_xlim()
    points_a_second = 72 * _WIDTH * (RIGHT - LEFT) / (last - first)
    doubted = [each.score is not None and each.score < THRESHOLD for each in intervals]
    calm = {"words": BLUE + "40", "phones": BLUE + "20"}.get(name, GREY + "28")
    axes.broken_barh(
        [(each.start, each.end - each.start) for each in intervals],
        (0, 1),
        facecolors=[RED + "70" if flag else calm for flag in doubted],
        edgecolor="white",
    )
    for start, end, label, _ in intervals:
        start, end = max(start, first), min(end, last)
        fitting = (end - start) * points_a_second / (0.65 * len(label))
        if fitting >= 0.8 * size or name != "states":
            axes.text(
                (start + end) / 2,
                0.47,
                printable(label[:40]),
                fontsize=max(min(size, fitting), 5.5),
                rotation=90 if fitting < 4.5 and len(label) <= 4 else 0,
                ha="center",
                va="center",
                clip_on=True,
                parse_math=False,
            )
    axes.set(ylim=(0, 1), yticks=[])
    axes.set_ylabel(name, rotation=0, ha="right", va="center", fontsize=9)
    axes.tick_params(bottom=False)
    axes.spines[:].set_visible(False)
