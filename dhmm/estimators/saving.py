"""Estimators in a file: a NumPy ``.npz`` archive of arrays and one JSON document. No pickle."""

import inspect
import io
import zipfile
from typing import Any, Self

import msgspec
import numpy as np

from dhmm import locations
from dhmm.discovery import import_all
from dhmm.errors import InputError
from dhmm.estimators.monitor import ConvergenceMonitor
from dhmm.persistence import pack, unpack

FORMAT = 1
_KIND = "dhmm estimator"
_DOCUMENT = "document.json"
_CLASSES: dict[str, type] = {}


class Saveable:
    """Gives ``save`` and ``load`` to this package's estimators, whose names must never change."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith(f"{__package__}."):
            _CLASSES[cls.__name__] = cls

    def save(self, location: locations.Location) -> None:
        """Write settings and parameters to one file, at one stroke and without pickle.

        Parameters
        ----------
        location : path or URL

        Examples
        --------
        >>> import dhmm, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     dhmm.PoissonHMM().fit([[1], [3]]).save(f"{folder}/model.npz")
        """
        try:
            tree, arrays, _ = pack(_plain(self))
        except TypeError as error:
            raise InputError(f"this {type(self).__name__} cannot be saved: {error}") from None
        document = msgspec.json.encode({"kind": _KIND, "format": FORMAT, "estimator": tree})
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:  # Members carry no date: same bytes.
            archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        try:
            locations.write_bytes(location, content.getvalue())
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", file=location) from None

    @classmethod
    def load(cls, location: locations.Location) -> Self:
        """Read what ``save`` wrote. Nothing in the file is run.

        Parameters
        ----------
        location : path or URL

        Returns
        -------
        estimator

        Examples
        --------
        >>> import dhmm, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     dhmm.PoissonHMM().fit([[1], [3]]).save(f"{folder}/model.npz")
        ...     dhmm.PoissonHMM.load(f"{folder}/model.npz").lambdas_
        array([[2.]])
        """
        content = locations.read_bytes(location)
        try:
            if not zipfile.is_zipfile(io.BytesIO(content)):
                raise ValueError("it is not a ZIP archive")
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                document = msgspec.json.decode(archive[_DOCUMENT])
                if document["kind"] != _KIND:
                    raise ValueError(f"it holds a {document['kind']}")
                if document["format"] != FORMAT:
                    cause = f"the format is {document['format']}, and this dhmm reads {FORMAT}"
                    raise InputError(cause, remedy="Upgrade dhmm.")
                estimator = _restored(unpack(document["estimator"], archive))
        except InputError as error:
            raise InputError(error.cause, file=location, remedy=error.remedy) from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            cause = f"this is not a saved estimator, or it is damaged ({error})"
            raise InputError(cause, file=location) from None
        if type(estimator) is _saved_as(cls):
            estimator.__class__ = cls  # The file names only the class that a user's derives from.
        if not isinstance(estimator, cls):
            name = type(estimator).__name__
            raise InputError(f"this is a {name}", file=location, remedy=f"Use {name}.load.")
        return estimator


def _named(name: str) -> type:
    if name not in _CLASSES:
        import_all("dhmm.estimators")
    if name not in _CLASSES:
        raise InputError(f"it holds an unknown estimator, {name!r}", remedy="Upgrade dhmm.")
    return _CLASSES[name]


def _saved_as(kind: type) -> type | None:
    """The nearest of this package's classes."""
    return next((each for each in kind.__mro__ if _CLASSES.get(each.__name__) is each), None)


def _plain(value: Any) -> Any:
    """A value in the terms that ``pack`` knows."""
    if isinstance(value, Saveable):
        kind = _saved_as(type(value))
        if kind is None or kind.__name__ == "BaseHMM":
            raise TypeError("its emissions are code, which is never saved; pickle it instead")
        return {"class": kind.__name__, "state": {k: _plain(v) for k, v in vars(value).items()}}
    if isinstance(value, ConvergenceMonitor):
        settings = [value.tol, value.n_iter, value.verbose]
        history = np.array(value.history, np.float64)
        return {"monitor": settings, "history": history, "fell": value.fell}
    if isinstance(value, dict):  # Its keys may be the user's, and need not be text.
        return {"pairs": [[key, _plain(each)] for key, each in value.items()]}
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return None
    if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        return {"labels": value.tolist()}
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value


def _restored(value: Any) -> Any:
    match value:
        case {"class": name, "state": dict(state)}:
            kind = _named(name)
            estimator: Any = object.__new__(kind)
            for setting in inspect.signature(kind).parameters.values():
                if setting.default is not setting.empty:  # For a setting newer than the file.
                    vars(estimator)[setting.name] = setting.default
            vars(estimator).update({key: _restored(each) for key, each in state.items()})
            return estimator
        case {"monitor": settings, "history": history}:
            monitor = ConvergenceMonitor(*settings)
            monitor.history.extend(history.tolist())
            monitor.iter, monitor.fell = len(history), value.get("fell", False)
            return monitor
        case {"pairs": pairs}:
            return {key: _restored(each) for key, each in pairs}
        case {"labels": labels}:
            return np.array(labels)
        case list() | tuple():
            return type(value)(map(_restored, value))
    return value
