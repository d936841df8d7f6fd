"""Plots of discovered units."""

import io
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dhmm.arrays import Array
from dhmm.formats.intervals import Interval

_MOST_PHONES = 100
_LABEL_INCHES = 0.095


def posteriorgram(
    evidence: Array,
    names: Sequence[str],
    times: tuple[float, float],
    segments: Sequence[Interval],
    phones: Sequence[Interval],
    *,
    title: str,
    posteriors: bool,
) -> bytes:
    """A PNG of evidence ``[T, names]`` between two times, with segments above and phones below."""
    width = min(4 + 4 * (times[1] - times[0]), 24)
    figure = Figure((width, 2.4 + 0.18 * min(len(names), 60)), layout="constrained")
    axes = figure.subplots()
    scale = (0, 1) if posteriors else np.percentile(np.abs(evidence), 98) * np.array([-1, 1])
    image = axes.imshow(
        evidence.T,
        "Blues" if posteriors else "RdBu_r",
        aspect="auto",
        interpolation="nearest",
        extent=(*times, len(names) - 0.5, -0.5),
        vmin=scale[0],
        vmax=scale[1],
    )
    axes.set_yticks(range(len(names)), names, fontsize=8, parse_math=False)
    axes.set_title(title, parse_math=False)
    for segment in segments[1:]:
        axes.axvline(segment.start, color="#d55e00", linewidth=0.7)
    for intervals, place, label in ((segments, 1.0, "unit"), (phones, -0.09, "phone")):
        shown = [each for each in intervals if each.start < times[1]]
        if shown:
            tier = axes.secondary_xaxis(place)
            tier.set_xticks([each.end for each in shown], minor=True)
            labels = _spaced(shown, times[1], _LABEL_INCHES * (times[1] - times[0]) / (width - 2))
            tier.set_xticks(list(labels), list(labels.values()), parse_math=False)
            tier.tick_params(length=0, labelsize=7, labelrotation=90)
            tier.tick_params(which="minor", length=8)
            tier.set_xlabel(label)
    axes.xaxis.set_major_formatter("{x:g} s")
    axes.set_xlim(times)
    figure.colorbar(image, label="posterior" if posteriors else "value", pad=0.01)
    return _png(figure)


def _spaced(intervals: Sequence[Interval], end: float, gap: float) -> dict[float, str]:
    """Labels by their middles, at least ``gap`` apart. Of two that collide, the longer stays."""
    labels: dict[float, str] = {}
    for each in sorted(intervals, key=lambda each: each.start - each.end):
        middle = (each.start + min(each.end, end)) / 2
        if all(abs(middle - other) >= gap for other in labels):
            labels[middle] = each.label
    return dict(sorted(labels.items()))


def units_against_phones(joint: Array, phones: Sequence[str]) -> bytes:
    """A PNG of each unit's frames ``[unit, phone]`` as shares, sorted by its commonest phone."""
    common = np.argsort(-joint.sum(axis=0), kind="stable")[:_MOST_PHONES]
    joint = joint[joint.any(axis=1)]
    shares = (joint / joint.sum(axis=1, keepdims=True))[:, common]
    order = np.lexsort((-shares.max(axis=1), shares.argmax(axis=1)))
    figure = Figure((12, 1.5 + 0.16 * len(common)), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        shares[order].T, "Blues", aspect="auto", interpolation="nearest", vmin=0, vmax=1
    )
    axes.set_yticks(range(len(common)), [phones[i] for i in common], fontsize=8, parse_math=False)
    axes.set(xlabel=f"the {len(joint)} units that occur, by commonest phone", ylabel="phone")
    figure.colorbar(image, label="share of the unit's frames", pad=0.01)
    return _png(figure)


def _png(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format="png", dpi=110)
    return content.getvalue()
