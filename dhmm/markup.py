"""HTML in which users' text stays text, for the report and for notebooks."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence

_BREAKS = re.compile("[\t\n\r]+")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Markup(str):
    """Text that is HTML already."""


def printable(text: object) -> str:
    """Text on one line, without the characters that HTML and SVG forbid."""
    return _UNPRINTABLE.sub("\ufffd", _BREAKS.sub(" ", str(text)))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. Attributes, and children that are not ``Markup``, are escaped.

    >>> tag("p", "<script>", class_="note", data_end=2)
    '<p class="note" data-end="2">&lt;script&gt;</p>'
    """
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(str(value))}"'
        for key, value in attributes.items()
    )
    closing = "" if name in ("img", "meta") else f"</{name}>"
    return Markup(f"<{opening}>{''.join(map(_escaped, children))}{closing}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """A table with a row of headings."""
    head = tag("tr", *(tag("th", cell) for cell in header))
    return tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def facts(rows: Mapping[str, object]) -> Markup:
    """A table of names and values, less those that are empty."""
    left = "text-align:left"
    cells = [(tag("th", k, style=left), tag("td", v, style=left)) for k, v in rows.items() if v]
    return tag("table", *(tag("tr", *row) for row in cells), class_="facts")


def _escaped(child: object) -> str:
    return child if isinstance(child, Markup) else html.escape(printable(child))
