import ast
from importlib.util import find_spec
from pathlib import Path

import pytest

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
