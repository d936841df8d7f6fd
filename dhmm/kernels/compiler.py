"""Numba's options and its cache, set in one place.

Numba's own cache fails where no folder is writable and misses changes to callees in other files.
Ours lives in the user's cache folder under a digest of a kernel's module and of every kernel
module that it imports. A lock lets one process compile while the others wait and then load.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

from dhmm.progress import notice

# Reordering lets sums vectorise. The flags that assume finite values would turn -inf into NaN.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_COMPILING = "Compiling kernels for this processor. This happens once; later runs start at once."
_NO_CACHE = (
    "Compiling kernels, as every process must while it has no folder to keep them in. "
    "Set NUMBA_CACHE_DIR to one that is writable."
)
_KERNEL_IMPORT = re.compile(r"^from dhmm\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use, and keep it for later runs."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    folder = _cache_folder(Path(function.__code__.co_filename))
    if numba.config.DISABLE_JIT:
        return dispatcher
    if folder is not None:
        dispatcher._cache = _Cache(function)
    compile_or_load = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        if folder is None:
            _announce(_NO_CACHE)
            return compile_or_load(signature)
        with _locked(folder / f"{function.__name__}.lock"):
            return compile_or_load(signature)

    dispatcher.compile = compile_once
    return dispatcher


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It allocates nothing, and is cached with them."""
    return _once_a_type(numba.njit(**_OPTIONS, no_cpython_wrapper=True, _nrt=False)(function))


def leaf(function: Callable[..., Any]) -> Any:
    """A subroutine for inner loops, which is inlined."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return _once_a_type(numba.njit(**_OPTIONS, **options)(function))


def _once_a_type(dispatcher: Any) -> Any:
    """Numba would compile a callee again for each constant that a caller's variable starts as."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(map(numba.types.unliteral, arguments)), keywords
        )
    return dispatcher


def _sources(module: Path) -> dict[Path, str]:
    """The text of a module, and of every kernel module that it imports, however indirectly."""
    found: dict[Path, str] = {}
    waiting = [module]
    while waiting:
        file = waiting.pop()
        if file not in found and file.is_file():
            found[file] = file.read_text(encoding="utf-8")
            waiting += _imported_files(found[file])
    return found


def _imported_files(source: str) -> Iterator[Path]:
    """``from a import b`` may mean ``a.py`` or ``a/b.py``, so both are given."""
    for dotted, names in _KERNEL_IMPORT.findall(source):
        imported = Path(__file__).parent.joinpath(*dotted.split("."))
        yield imported.with_suffix(".py")
        yield from (imported / f"{name}.py" for name in re.findall(r"\w+", names))


@cache
def _cache_folder(module: Path) -> Path | None:
    """The first writable place for a module's compiled kernels."""
    digest = hashlib.sha256(repr(sorted(_sources(module).values())).encode()).hexdigest()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        folder = Path(root, "dhmm", f"numba-{numba.__version__}", f"{module.stem}-{digest[:16]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        import fcntl

        file = path.open("w")
    except (ImportError, OSError):  # Without a lock, each process compiles for itself.
        yield
        return
    with file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(_cache_folder(Path(self._py_file)))

    def get_source_stamp(self) -> int:
        return 0  # The folder's name is the stamp.

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = super().load_overload(sig, target_context)
        if compiled is None:
            _announce(_COMPILING)
        return compiled


@cache
def _announce(message: str) -> None:
    notice(message)
