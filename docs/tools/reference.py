"""Writes ``docs/reference/`` from docstrings and the commands' help: ``make reference``."""

import inspect
import json
import typing
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import typer

import dhmm
from dhmm.cli.application import application
from dhmm.docstrings import sections
from dhmm.training.settings import limits_of
from dhmm.training.stage import Stage
from docs.tools import public
from docs.tools.docstring_pages import anchor, body, code_names, prose, signature, split_entry

FOLDER = Path(__file__).parents[1] / "reference"
_GENERATED = "<!-- Generated from the code by `make reference`. Edit the docstring or the help. -->"
_WIDEST_DEFAULT = 40
_IN_DEMO = (
    "The examples run in a folder where `dhmm demo demo` has been run, after `import dhmm` and "
    "`from pathlib import Path`."
)
#: The title and the first words of each page of Python names.
_PYTHON_PAGES = {
    "functions.md": ("Functions", f"Speech from Python. {_IN_DEMO}"),
    "estimators.md": (
        "Estimator classes",
        "HMMs for any sequence. [Estimators](../estimators.md) is the guide to them. The examples "
        "assume `import numpy as np`, and the class imported from `dhmm` or `dhmm.distributions`.",
    ),
    "extending.md": (
        "The module dhmm.extending",
        "What [a stage or an emission family of your own](../extending.md) is written with.",
    ),
}


def pages() -> dict[str, str]:
    """The text of each page, by its file's name."""
    names, results = public.names(), public.results()
    links = {name: f"results.md#{anchor(name)}" for name in results}
    links |= {k.__name__: f"stages.md#{anchor(n)}" for n, k in public.recipe_tables().items()}
    made = {"commands.md": _commands(), "stages.md": _recipes()}
    for file, (title, opening) in _PYTHON_PAGES.items():
        if own := {name: value for name, value in names.items() if _page_of(name, value) == file}:
            made[file] = _python_page(title, opening, own, links)
    made["results.md"] = _results(results, links)
    return {file: "\n\n".join([_GENERATED, *filter(None, made[file])]) + "\n" for file in made}


def _page_of(name: str, value: Any) -> str:
    if name.startswith("dhmm.extending."):
        return "extending.md"
    homes = ("dhmm.estimators", "dhmm.emissions", "dhmm.reporting.state_plots")
    return "estimators.md" if value.__module__.startswith(homes) else "functions.md"


def _python_page(
    title: str, opening: str, names: Mapping[str, Any], links: Mapping[str, str]
) -> Iterator[str]:
    yield from (f"# {title}", opening)
    yield _table(
        ("Name", "What it is"),
        ([f"[`{name}`](#{anchor(name)})", _summary(value)] for name, value in names.items()),
    )
    for name, value in names.items():
        yield from (f"## `{name}`", _constructor(name, value), *body(value, links))
        if inspect.isclass(value):
            yield from _methods(value, names, links)


def _constructor(name: str, value: Any) -> str:
    """A class whose arguments are not described is only handed out, or derived from."""
    is_called = inspect.isfunction(value) or public.described(value, "Parameters")
    return signature(name, value) if is_called else ""


def _methods(kind: type, names: Mapping[str, Any], links: Mapping[str, str]) -> Iterator[str]:
    """Those that a public base has are described there, unless the class describes them anew."""
    bases = {name: each for name, each in names.items() if each in kind.__mro__[1:]}
    inherited = {each for base in bases.values() for each in public.methods(base).values()}
    if inherited:
        listed = " and ".join(f"[`{name}`](#{anchor(name)})" for name in bases)
        yield f"It has the methods of {listed}."
    for name, method in public.methods(kind).items():
        if method not in inherited and public.is_documented(method):
            yield from (f"### `{kind.__name__}.{name}`", signature(name, method))
            yield from body(method, links)


def _results(results: Mapping[str, type], links: Mapping[str, str]) -> Iterator[str]:
    yield "# Results"
    yield (
        "What the [functions](functions.md) and the [estimators](estimators.md) return. A "
        "command's result prints as a summary, and `--json` prints its fields."
    )
    for name, kind in results.items():
        yield from (f"## `{name}`", *body(kind, links), *_methods(kind, {}, links))


def _commands() -> Iterator[str]:
    commands = typer.main.get_command(application()).commands
    yield "# Commands"
    yield (
        "`dhmm COMMAND --help` prints the same. Any path may be an fsspec URL. Progress goes to "
        "standard error. The exit status is 0 for success, 2 for bad input or usage, and "
        "otherwise 1."
    )
    yield _table(
        ("Command", "What it does"),
        ([f"[`{n}`](#dhmm-{n})", prose(c.help).split("\n")[0]] for n, c in commands.items()),
    )
    for name, command in commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join(["dhmm", name, *(each.metavar for each in arguments), "[OPTIONS]"])
        yield from (f"## `dhmm {name}`", f"```text\n{usage}\n```", prose(command.help))
        yield _table(("Argument", "Meaning"), map(_flag_row, command.params))
        function = f"dhmm.{name if hasattr(dhmm, name) else name + '_'}"
        yield f"In Python: [`{function}`](functions.md#{anchor(function)})."


def _flag_row(parameter: Any) -> list[str]:
    meaning = (parameter.help or "").replace("<unk>", "`<unk>`")
    if parameter.default and not isinstance(parameter.default, bool):
        meaning += f" The default is `{parameter.default}`."
    flags = parameter.opts[:1] if parameter.param_type_name == "option" else []
    return [f"`{' '.join(filter(None, [*flags, parameter.metavar]))}`", meaning]


def _recipes() -> Iterator[str]:
    yield "# Recipes and stages"
    yield "[Training](../training.md#recipes) shows how a recipe is written."
    yield from ("## Recipes", "`dhmm recipes NAME` prints one.")
    listed = dhmm.recipes().descriptions.items()
    yield _table(("Recipe", "What it trains"), ([f"`{name}`", text] for name, text in listed))
    yield "## Stages"
    yield (
        'Any stage may have `only = "isolated"` or `only = "connected"`. It then runs only if '
        "every training utterance is one word, or only if that is not so."
    )
    for tag, kind in public.stages().items():
        yield from (f"### `{tag}`", *_settings(kind, omitted=Stage.__struct_fields__))
    yield "## The other tables of a recipe"
    for heading, kind in public.recipe_tables().items():
        yield from (f"### `{heading}`", *_settings(kind))


def _settings(kind: type, omitted: Iterable[str] = ()) -> Iterator[str]:
    yield prose(sections(kind.__doc__)[""])
    described = public.described(kind, "Parameters")
    together: dict[str, list[Any]] = {}
    for field in msgspec.structs.fields(kind):
        if field.name not in omitted:
            together.setdefault(described.get(field.name, field.name), []).append(field)
    rows, long = [], []
    for entry, fields in together.items():
        values = dict.fromkeys(filter(None, (_values(kind, field) for field in fields)))
        names = code_names(",".join(field.name for field in fields))
        meaning = " ".join([split_entry(entry)[2], *values])
        default = ", ".join(map(_default, fields))
        if len(default) > _WIDEST_DEFAULT and default.startswith("`[{"):
            tables = default.strip("`[]").replace("}, ", "},\n  ")
            long.append(f"{fields[0].name} = [\n  {tables},\n]")
            default = "See below"
        rows.append([names, default, meaning])
    yield _table(("Setting", "Default", "Meaning"), rows) if rows else ""
    yield "\n".join(["```toml", *long, "```"]) if long else ""


def _default(field: Any) -> str:
    if field.required:
        return "Required"
    value = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    return "Not set" if value is None or value is msgspec.UNSET else f"`{_toml(value)}`"


def _toml(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_toml, value))}]"
    if not isinstance(value, msgspec.Struct):
        return json.dumps(value)
    config = value.__struct_config__
    given = {config.tag_field: config.tag} if config.tag else {}
    for field in msgspec.structs.fields(value):
        if getattr(value, field.name) != field.default:
            given[field.name] = getattr(value, field.name)
    return "{ " + ", ".join(f"{name} = {_toml(each)}" for name, each in given.items()) + " }"


def _values(kind: type, field: Any) -> str:
    """The choices of a setting, or its limits if they say more than that it is positive."""
    if typing.get_origin(field.type) is typing.Literal:
        return f"It is one of {', '.join(f'`{_toml(v)}`' for v in typing.get_args(field.type))}."
    limits = [limit.words for name, limit in limits_of(kind) if name == field.name]
    limits = [words for words in limits if words not in ("more than 0", "0 or more", "finite")]
    return f"It must be {' and '.join(dict.fromkeys(limits))}." if limits else ""


def _summary(value: Any) -> str:
    return prose(sections(value.__doc__)[""]).split("\n")[0]


def _table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (heads, *rows)]
    lines.insert(1, " | ".join("---" for _ in heads))
    return "\n".join(f"| {line} |" for line in lines)


if __name__ == "__main__":
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
