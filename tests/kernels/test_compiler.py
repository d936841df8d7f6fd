import ast
from pathlib import Path

import pytest

from dhmm.kernels import compiler

MODULES = sorted(Path(compiler.__file__).parent.glob("[a-z]*.py"))


@pytest.mark.parametrize("module", MODULES, ids=lambda path: path.stem)
def test_a_change_to_an_imported_kernel_is_noticed(module):
    imported = {
        f"{node.module}.{alias.name}".split(".")[2] + ".py"
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dhmm.kernels")
        for alias in node.names
    }
    assert imported | {module.name} <= compiler._sources(module, {}).keys()
