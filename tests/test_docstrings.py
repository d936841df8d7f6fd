"""Every public name, argument, field, flag and setting is described, and the examples run."""

import doctest
import inspect
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pytest
import typer

import dhmm
from dhmm.cli.application import application
from dhmm.docstrings import entries, sections, sharing
from docs.tools import public, reference

NAMES, RESULTS = public.names(), public.results()
#: Their example is the page on extending, which has tests of its own.
EXTENDING = {value for name, value in NAMES.items() if name.startswith("dhmm.extending.")}


def callables():
    """Every method of a public class is public. Of other classes, those that are described are."""
    found = set(NAMES.values())
    for kind in filter(inspect.isclass, [*NAMES.values(), *RESULTS.values()]):
        is_whole = kind in NAMES.values() and kind not in EXTENDING
        if kind.__module__.startswith("dhmm.emissions.columns") and kind.__base__ is not object:
            is_whole = kind is dhmm.distributions.Distribution  # It describes the others' methods.
        found |= {m for m in public.methods(kind).values() if is_whole or public.is_documented(m)}
    return sorted(found, key=name_of)


def name_of(thing):
    return thing.__qualname__


def undescribed(thing):
    """Its arguments that are not under Parameters, and Returns if that is missing."""
    described = public.described(thing, "Parameters")
    if (
        inspect.isclass(thing)
        and not described
        and (thing in EXTENDING or thing is dhmm.DhmmWarning)
    ):
        return []  # Users do not call it.
    signature = inspect.signature(thing)
    known = {"self", "cls", *described}
    if any("**" in entry for entry in described.values()):
        known |= {p.name for p in signature.parameters.values() if p.kind == p.VAR_KEYWORD}
    missing = [name for name in signature.parameters if name not in known]
    if inspect.isfunction(thing) and signature.return_annotation is not None:
        missing += ["Returns"] * ("Returns" not in sections(thing.__doc__))
    return missing


def test_every_argument_and_result_is_described():
    assert {name_of(each): undescribed(each) for each in callables() if undescribed(each)} == {}


def test_nothing_is_described_that_does_not_exist():
    for each in callables():
        if own := entries(sections(each.__doc__).get("Parameters", "")):
            assert set(own) <= set(inspect.signature(each).parameters), name_of(each)


def test_every_field_of_a_result_and_setting_of_a_recipe_is_described():
    records = [(kind, "Attributes") for kind in RESULTS.values()]
    records += [(k, "Parameters") for k in (public.stages() | public.recipe_tables()).values()]
    missing = {
        kind.__name__: [f for f in public.fields(kind) if f not in public.described(kind, section)]
        for kind, section in records
    }
    assert {name: fields for name, fields in missing.items() if fields} == {}


def test_every_flag_has_help():
    commands = typer.main.get_command(application()).commands
    assert [(n, p.name) for n, c in commands.items() for p in c.params if not p.help] == []


def test_every_name_has_an_example():
    wanted = set(NAMES.values()) - EXTENDING
    assert [name_of(each) for each in wanted if ">>>" not in (each.__doc__ or "")] == []


def test_the_reference_is_up_to_date():
    written = {file.name: file.read_text(encoding="utf-8") for file in reference.FOLDER.iterdir()}
    pages = reference.pages()
    stale = [name for name in written | pages if written.get(name) != pages.get(name)]
    assert stale == [], "Run: make reference"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(work := tmp_path_factory.mktemp("examples")):
        dhmm.demo("demo", workers=1)
    return work


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@pytest.mark.parametrize(
    "thing", [c for c in callables() if ">>>" in (c.__doc__ or "")], ids=name_of
)
def test_the_example_runs(thing, folder, one_core, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"dhmm": dhmm, "Path": Path}
    if thing.__module__.startswith(("dhmm.estimators", "dhmm.emissions")):
        names |= vars(sys.modules[thing.__module__])
    example = doctest.DocTestParser().get_doctest(thing.__doc__, names, name_of(thing), None, 0)
    try:
        assert not doctest.DocTestRunner().run(example).failed
    finally:
        for made in set(folder.iterdir()) - {folder / "demo"}:
            shutil.rmtree(made) if made.is_dir() else made.unlink()


def test_shared_descriptions_fill_the_gaps_in_the_order_of_the_arguments():
    @sharing("a : int\n    Shared.\nb : int\n    Shared.\nunused : int\n    Shared.")
    def function(a, b, c) -> int:
        """Summary.

        Parameters
        ----------
        b : str
            Its own.
        """

    assert sections(function.__doc__) == {
        "": "Summary.",
        "Parameters": "a : int\n    Shared.\nb : str\n    Its own.",
    }
    assert undescribed(function) == ["c", "Returns"]
