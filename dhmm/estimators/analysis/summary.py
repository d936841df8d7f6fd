"""A model as tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.estimators.analysis.directions import Path
from dhmm.estimators.analysis.information import Uncertainty


@dataclass(frozen=True, repr=False)
class Summary:
    """What ``model.summary()`` gives. It prints as text.

    Attributes
    ----------
    title : str
    fit : dict
        The passes and whether the last gained less than ``tol``; with data, its frames, its
        log-likelihood, AIC and BIC.
    states : DataFrame
        Each state's share of the frames in the long run, and its mean stay in frames.
    parameters : DataFrame
        Each ``estimate``, and with data its ``standard error``, which is NaN if it has none.
    """

    title: str
    fit: dict[str, Any]
    states: Any
    parameters: Any

    def __repr__(self) -> str:
        facts = [
            f"{name}: {value:.2f}" if isinstance(value, float) else f"{name}: {value}"
            for name, value in self.fit.items()
        ]
        tables = [
            table.to_string(float_format="{:.4g}".format, na_rep="-")
            for table in (self.states, self.parameters)
        ]
        return "\n\n".join(["\n".join([self.title, *facts]), *tables])


def summarise(model: Any, found: Uncertainty | None) -> Summary:
    """Of a model that has been checked, and of what its data gave."""
    import pandas

    monitor, fit = model.monitor_, dict[str, Any]()
    if len(monitor.history) > 1:
        gain = monitor.history[-1] - monitor.history[-2]
        fit |= {"passes": monitor.iter, "converged": bool(gain < monitor.tol and not monitor.fell)}
    if found is not None:
        free, deviance = model._n_free(), -2 * found.log_likelihood
        fit |= {"frames": found.n_frames, "free parameters": free}
        fit |= {"log-likelihood": found.log_likelihood, "AIC": deviance + 2 * free}
        fit |= {"BIC": float(deviance + free * np.log(found.n_frames))}
    states = pandas.DataFrame(index=pandas.RangeIndex(model.n_components, name="state"))
    if hasattr(model, "transmat_"):
        states["long-run share"], states["mean stay"] = (
            model.get_stationary_distribution(),
            model._mean_stays(),
        )
    errors = {} if found is None else found.errors
    rows = {
        label: [values[place], *([errors[path][place]] if errors else [])]
        for path, values in model._estimates().items()
        for label, place in _entries(model, path, values)
    }
    columns = ["estimate", "standard error"][: 1 + bool(errors)]
    parameters = pandas.DataFrame.from_dict(rows, orient="index", columns=columns)
    return Summary(f"{type(model).__name__}, {model.n_components} states", fit, states, parameters)


def _entries(model: Any, path: Path, values: Array) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The label and the place of each entry that says something."""
    axes = model._axis_names(path)
    title = ".".join(map(str, path[1:] or path))
    is_matrix = path == ("covars_",) and len(axes) == 2
    for place in np.ndindex(values.shape):
        if is_matrix and (place[-2] > place[-1] or not values[place]):
            continue
        if path == ("durations_",) or (path == ("transition_coefficients_",) and not values[place]):
            continue
        named = len(place) - len(axes)
        parts = [*place[:named], *(names[i] for names, i in zip(axes, place[named:], strict=True))]
        yield f"{title}[{', '.join(map(str, parts))}]", place
