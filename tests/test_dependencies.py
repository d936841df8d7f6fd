"""The packages that dhmm declares are those that it imports."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from dhmm.models.packaged_lexicon import CARRIERS

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
FOR_DEVELOPERS = {"test", "test-encoders", "docs"}


def names(requirements):
    return {re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", each)[0]).lower() for each in requirements}


def imported():
    """The distributions that could provide each third-party module that the package imports."""
    modules = set()
    for file in (ROOT / "dhmm").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.partition(".")[0])
    providers = packages_distributions()
    third_party = modules - sys.stdlib_module_names - {"dhmm"}
    return {module: names(providers.get(module, [module])) for module in third_party}


def test_declared_and_imported_packages_agree():
    required, found = names(PROJECT["dependencies"]), imported()
    extras = PROJECT["optional-dependencies"]
    optional = names(each for name in extras.keys() - FOR_DEVELOPERS for each in extras[name])
    undeclared = {module for module in found if found[module].isdisjoint(required | optional)}
    assert undeclared == set()
    assert required - set().union(*found.values()) == set(CARRIERS)  # Only their data is read.
