"""Docstrings as Markdown."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from dhmm.docstrings import entries, sections

_LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises")
_WIDEST_SIGNATURE = 84


def prose(text: str) -> str:
    """Paragraphs, each on one line, with Markdown's marks for code."""
    paragraphs = [" ".join(each.split()) for each in re.split(r"\n\s*\n", text.strip())]
    return "\n\n".join(paragraphs).replace("``", "`")


def split_entry(entry: str) -> tuple[str, str, str]:
    """The names, the type and the description."""
    head, _, description = entry.partition("\n")
    names, _, kind = head.partition(" : ")
    return names, kind, " ".join(prose(description).split())


def code_names(names: str) -> str:
    return ", ".join(f"`{name.strip()}`" for name in names.split(","))


def anchor(heading: str) -> str:
    """As GitHub and MyST name a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def signature(name: str, value: Any) -> str:
    """With defaults, and without the annotations, which the docstring gives in words."""
    try:
        given = inspect.signature(value).parameters.values()
    except ValueError:  # A subclass of a built-in exception.
        return ""
    bare = [each.replace(annotation=each.empty) for each in given]
    bare = [each for each in bare if each.name not in ("self", "cls")]
    lines = [f"{name}("]
    for piece in re.findall(
        r".+?(?:, (?=[*/\w]+(?:[=,]|$))|$)", str(inspect.Signature(bare))[1:-1]
    ):
        if len(lines[-1] + piece) > _WIDEST_SIGNATURE:
            lines[-1:] = [lines[-1].rstrip(), "    "]
        lines[-1] += piece
    return "```py\n" + "\n".join(lines) + ")\n```"


def body(value: Any, links: Mapping[str, str]) -> list[str]:
    """The blocks of a docstring. A type that is among ``links`` leads to its page."""
    parts = sections(value.__doc__)
    blocks = [prose(parts.pop(""))]
    for heading, text in parts.items():
        if heading == "Examples":
            blocks.append(f"```pycon\n{text}\n```")
        elif heading in _LISTS:
            listed = dict.fromkeys(entries(text).values())
            items = [_item(entry, links, is_named=heading in _LISTS[:2]) for entry in listed]
            blocks += [f"**{heading}**", "\n".join(items)]
        else:
            blocks += [f"**{heading}**", prose(text)]
    return blocks


def _item(entry: str, links: Mapping[str, str], *, is_named: bool) -> str:
    names, kind, description = split_entry(entry)
    if not kind and not is_named:
        names, kind = "", names
    kind = re.sub(r"\{.*?\}", r"`\g<0>`", kind.replace("``", "`"))
    kind = re.sub(r"\w+", lambda w: f"[{w[0]}]({links[w[0]]})" if w[0] in links else w[0], kind)
    head = ": ".join(filter(None, [names and code_names(names), kind]))
    return f"- {head}. {description}" if description else f"- {head}"
