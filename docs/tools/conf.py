"""Sphinx's settings, for ``make docs``. The README is the first page, and gives the navigation."""

import re
import shutil
from pathlib import Path
from typing import Any

from dhmm.version import VERSION

project = "dhmm"
release = VERSION
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*/*.md"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # They would turn the hyphens of a flag into a dash.

html_theme = "furo"
html_title = f"dhmm {VERSION}"
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_theme_options = {"top_of_page_buttons": []}

_TABLE_OF_PAGES = re.compile(r"^\| ([^|]+) \|[^|]+\|\n\|---\|---\|\n((?:\| \[.*\n)+)", re.MULTILINE)


def _add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Each table of the README whose rows begin with pages is a group. A page must be in one."""
    if page != root_doc:
        return
    for caption, rows in _TABLE_OF_PAGES.findall(source[0]):
        pages = dict.fromkeys(re.findall(r"\]\((docs/[\w/-]+)\.md\)", rows))
        lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]
        source[0] += "\n" + "\n".join(lines) + "\n"


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _add_index)
