"""Numba's options and its cache, set in one place.

Numba's own cache fails where no folder is writable and misses changes to callees in other files.
Ours lives in the user's cache folder under a digest of a kernel's module and of every kernel
module that it imports. A lock lets one process compile while the others wait and then load.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numba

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
_OTHER_NUMBA = (
    f"Compiling kernels, as every process must: dhmm cannot keep them with Numba "
    f"{numba.__version__}. A newer dhmm, or an older Numba, will start faster."
)
_KERNEL_IMPORT = re.compile(r"^ *from dhmm\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

#: Numba's compiled function. It casts its arguments, so their annotations do not bind a caller.
Dispatcher: TypeAlias = Any


def kernel(function: Callable[..., object]) -> Dispatcher:
    """Compile a function that Python calls, on first use, and keep it for later runs."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if numba.config.DISABLE_JIT:
        return dispatcher
    folder = _cache_folder(Path(function.__code__.co_filename))
    kept = folder is not None and _attach_cache(dispatcher, folder)
    compile_or_load = dispatcher.compile

    def compile_once(signature: object) -> object:
        if folder is None or not kept:
            _announce(_NO_CACHE if folder is None else _OTHER_NUMBA)
            return compile_or_load(signature)
        with locked(folder / f"{function.__name__}.lock"):
            return compile_or_load(signature)

    dispatcher.compile = compile_once
    return dispatcher


def _attach_cache(dispatcher: Dispatcher, folder: Path) -> bool:
    """Whether it could be done: that rests on private classes of Numba's."""
    try:
        from dhmm.kernels.disk_cache import new_cache

        dispatcher._cache = new_cache(dispatcher.py_func, folder, partial(_announce, _COMPILING))
    except Exception:
        return False
    return True


def subroutine(function: Callable[..., object]) -> Dispatcher:
    """Compile a function that only kernels call. It allocates nothing, and is cached with them."""
    return _once_a_type(numba.njit(**_OPTIONS, no_cpython_wrapper=True, _nrt=False)(function))


def leaf(function: Callable[..., object]) -> Dispatcher:
    """A subroutine for inner loops, which is inlined."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return _once_a_type(numba.njit(**_OPTIONS, **options)(function))


def _once_a_type(dispatcher: Dispatcher) -> Dispatcher:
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
def locked(path: Path) -> Iterator[None]:
    """Where there is no lock, as on Windows and many Lustre mounts, each process compiles for
    itself. That is safe: Numba writes each file at one stroke."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(stack.enter_context(path.open("w")), fcntl.LOCK_EX)
        yield


@cache
def _announce(message: str) -> None:
    notice(message)
