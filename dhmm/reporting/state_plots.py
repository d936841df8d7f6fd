"""An estimator's states, drawn over its data."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.reporting.figures import BLUE, GREY, ORANGE, RED, Plot, plain

_COLOURS = [BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", "#f0e442", "#000000"]  # Okabe, Ito.
_MOST_FRAMES = 50_000  # Far more than a page has pixels for.
_MOST_COLUMNS, _MOST_NAMES = 8, 20
_SHADE = 0.3


def plot_states(model: Any, X: Any, lengths: Any = None, *, columns: Any = None) -> Figure:
    """Each column of the data over the likeliest path, and below them each state's probability.

    Sequences follow one another, with a line between them. Only the first 50,000 frames are read
    and decoded, and the title says so; slice ``X`` to see others.

    Parameters
    ----------
    model : estimator
        A fitted HMM.
    X : array of shape (n_frames, n_features), list, table, Dask collection or path
    lengths : array of shape (n_sequences,) or str, optional
        The length of each sequence, or the column that marks them.
    columns : sequence of names or places, optional
        Those to draw. By default, the first eight.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and ``savefig`` writes it.

    Examples
    --------
    >>> import dhmm
    >>> X = [[0.1], [-0.1], [5.2], [4.8]]
    >>> len(dhmm.plot_states(dhmm.GaussianHMM(2).fit(X), X).axes)
    2
    """
    if not hasattr(model, "_overview"):
        raise InputError(f"plot_states takes one of dhmm's estimators, not {type(model).__name__}")
    seen = model._overview(X, lengths, _MOST_FRAMES)
    names = list(seen.names or range(seen.frames.shape[1]))[: seen.frames.shape[1]]
    chosen = names[:_MOST_COLUMNS] if columns is None else list(columns)
    if unknown := [name for name in chosen if name not in names]:
        raise InputError(f"the model has no columns {unknown}; it has {names}")
    n_states, times = seen.posteriors.shape[1], _times(seen)
    few = n_states <= len(_COLOURS)
    colours = _COLOURS[:n_states] if few else list(colormaps["turbo"](np.linspace(0, 1, n_states)))
    figure = Plot(figsize=(10, 1.8 + 1.5 * len(chosen)), layout="constrained")
    ratios = [*[3] * len(chosen), 2]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    edges = _edges(times)
    for axes, name in zip(panels, chosen, strict=False):
        _shade(plain(axes), edges, seen.path, colours)
        _trace(axes, times, seen, names.index(name))
        axes.set_ylabel(str(name) if seen.names else f"column {name}", parse_math=False)
    steps = np.repeat(edges, 2)[1:-1], np.repeat(seen.posteriors, 2, axis=0).T
    plain(panels[-1]).stackplot(*steps, colors=colours, linewidth=0, rasterized=True)
    panels[-1].set(xlim=edges[[0, -1]], ylim=(0, 1), ylabel="probability")
    if times.dtype.kind != "M":
        panels[-1].set_xlabel("frame")
    _mark_sequences(panels, edges, seen)
    if n_states <= _MOST_NAMES:
        keys = [Patch(color=colour, label=f"state {k}") for k, colour in enumerate(colours)]
        figure.legend(handles=keys, loc="outside lower center", ncols=10, frameon=False)
    if len(times) < seen.n_frames:
        figure.suptitle(f"The first {len(times):,} of {seen.n_frames:,} frames", fontsize=10)
    return figure


def _times(seen: Any) -> Array:
    """A table's own dates, if they run forward through all that is drawn."""
    count = len(seen.frames)
    is_dated = hasattr(seen.index, "tz_localize") and count > 1
    if is_dated and seen.index.is_monotonic_increasing and seen.index.is_unique:
        return seen.index[:count].tz_localize(None).to_numpy("datetime64[ns]")
    return np.arange(count, dtype=np.float64)


def _edges(times: Array) -> Array:
    """Halfway between the frames."""
    halves = np.diff(times) / 2 if len(times) > 1 else np.array([0.5])
    return np.concatenate([times[:1] - halves[0], times[:-1] + halves, times[-1:] + halves[-1]])


def _shade(axes: Axes, edges: Array, path: Array, colours: list[Any]) -> None:
    starts = np.flatnonzero(np.diff(path, prepend=-1))
    bounds = np.repeat(edges[[*starts, len(path)]], 2)[1:-1]
    style: Any = {"alpha": _SHADE, "linewidth": 0, "transform": axes.get_xaxis_transform()}
    for state, colour in enumerate(colours):
        axes.fill_between(bounds, np.repeat(path[starts] == state, 2), color=colour, **style)


def _trace(axes: Axes, times: Array, seen: Any, place: int) -> None:
    values, symbols = seen.frames[:, place], seen.symbols.get(place)
    if symbols is None:
        for start, stop in zip(seen.offsets[:-1], seen.offsets[1:], strict=True):
            axes.plot(times[start:stop], values[start:stop], color="#1d2939", linewidth=0.5)
        return
    axes.plot(times, values, "|", color="#1d2939", markersize=5, markeredgewidth=0.5)
    axes.set_ylim(-0.5, len(symbols) - 0.5)
    if len(symbols) <= _MOST_NAMES:
        axes.set_yticks(range(len(symbols)), list(map(str, symbols)), parse_math=False)


def _mark_sequences(panels: Array, edges: Array, seen: Any) -> None:
    starts = edges[seen.offsets[:-1]]
    for axes in panels if len(starts) > 1 else ():
        axes.vlines(starts[1:], 0, 1, GREY, linewidth=1, transform=axes.get_xaxis_transform())
    if seen.sequences is not None and len(starts) <= _MOST_NAMES:
        style = {"transform": panels[0].get_xaxis_transform(), "fontsize": 8, "parse_math": False}
        for start, name in zip(starts, seen.sequences, strict=False):
            panels[0].text(start, 1.02, f" {name}", **style)
