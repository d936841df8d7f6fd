import ast
import errno
import importlib
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from numba.core import caching

from dhmm.kernels import compiler

KERNELS = Path(compiler.__file__).parent


def imported_files(module):
    for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dhmm.kernels"):
            is_package = find_spec(node.module).submodule_search_locations is not None
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if is_package else node.module
                yield Path(find_spec(name).origin)


@pytest.mark.parametrize(
    "module", sorted(KERNELS.rglob("[a-z]*.py")), ids=lambda path: str(path.relative_to(KERNELS))
)
def test_a_change_to_an_imported_kernel_is_noticed(module):
    assert {module, *imported_files(module)} <= compiler._sources(module).keys()


@pytest.fixture
def doubled(tmp_path, monkeypatch):
    """Compiles a new kernel and calls it. Gives the result, and whether the code was kept."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delitem(sys.modules, "dhmm.kernels.disk_cache", raising=False)
    compiler._announce.cache_clear()
    (file := tmp_path / "doubling.py").write_text("def twice(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    twice = importlib.import_module(file.stem).twice
    yield lambda: (compiler.kernel(twice)(21), any(tmp_path.rglob("*.nbc")))
    del sys.modules[file.stem]


@pytest.mark.parametrize("number", [errno.ENOSYS, 524])
def test_kernels_are_compiled_and_kept_where_there_is_no_flock(doubled, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    assert doubled() == (42, True)


@pytest.mark.parametrize("name", ["_CacheLocator", "CompileResultCacheImpl", "FunctionCache"])
def test_kernels_are_compiled_if_numba_drops_a_private_class(doubled, monkeypatch, caplog, name):
    caplog.set_level("INFO", "dhmm")
    monkeypatch.delattr(caching, name)
    assert doubled() == (42, False)
    assert "cannot keep them with Numba" in caplog.text


def test_kernels_are_compiled_if_numba_s_cache_takes_other_arguments(doubled, monkeypatch):
    for method in ("load_overload", "save_overload"):
        monkeypatch.setattr(caching.FunctionCache, method, lambda self: None)
    assert doubled() == (42, False)


def test_kernels_are_not_kept_in_a_folder_of_numba_s_choice(doubled, monkeypatch):
    monkeypatch.setattr(caching.FunctionCache, "cache_path", "elsewhere")
    assert doubled() == (42, False)
