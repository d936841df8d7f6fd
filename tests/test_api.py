"""The public surface only ever grows.

``python -m tests.test_api`` adds what is new to the record. Never take a line out of it.
"""

import inspect
from pathlib import Path

import typer

import dhmm
from dhmm.cli.application import application
from dhmm.training.recipe import shipped_recipes, stage_kinds
from docs.tools.public import is_documented

RECORD = Path(__file__).parent / "samples" / "api.txt"


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name}{'' if each.kind == each.KEYWORD_ONLY else f' at {place}'})"


def surface():
    public = {name: getattr(dhmm, name) for name in dhmm.__all__}
    for module in dhmm.base, dhmm.distributions:
        own = module.__name__.removeprefix("dhmm.")
        public |= {f"{own}.{name}": getattr(module, name) for name in module.__all__}
    public |= {
        f"extending.{name}": getattr(dhmm.extending, name) for name in dhmm.extending.__all__
    }
    for name, value in public.items():
        yield name
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif inspect.isclass(value):
            for method, function in inspect.getmembers(value, inspect.isfunction):
                own = function.__module__.startswith("dhmm")
                if name.startswith("extending."):  # Only what is described there is public.
                    own = own and is_documented(function)
                if own and (method == "__init__" or method[0] != "_"):
                    yield from parameters(f"{name}.{method}", function)
    for name, command in typer.main.get_command(application()).commands.items():
        yield from (f"dhmm {name} {flag}" for each in command.params for flag in each.opts)
    for name, stage in stage_kinds().items():
        if stage.__module__.startswith("dhmm"):
            yield from (f"stage {name} {setting}" for setting in stage.__struct_fields__)
    yield from (f"recipe {name}" for name in shipped_recipes())


def test_nothing_released_is_gone_and_nothing_is_public_by_accident():
    assert set(surface()) == set(RECORD.read_text().splitlines())


if __name__ == "__main__":
    lines = {*surface(), *(RECORD.read_text().splitlines() if RECORD.exists() else ())}
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)))
