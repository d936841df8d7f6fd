"""The examples in the manual run, and its links lead somewhere."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from urllib.parse import unquote

import pytest

from dhmm.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
LINKING = [*ROOT.glob("*.md"), *PAGES[1:], *ROOT.glob("deploy/**/*.md"), *ROOT.glob("*/*.ipynb")]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def examples(page):
    """The language, the line of the fence and the code of each block that is meant to run."""
    text = page.read_text(encoding="utf-8")
    return [
        (block[2], text.count("\n", 0, block.start()) + 1, re.sub(f"(?m)^{block[1]}", "", block[3]))
        for block in FENCE.finditer(text)
        if block[2] in ("sh", "python")
    ]


def run_shell(code):
    """Plain dhmm commands run in this process, which has already paid for its imports."""
    lines = [re.sub(r"(^|\s)#.*", "", line) for line in code.replace("\\\n", " ").splitlines()]
    lines = [line for line in lines if line.strip()]
    if not all(re.fullmatch(r"dhmm [^|<>&;$`*~]*", line) for line in lines):
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True, timeout=600)
        return
    for line in lines:
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line)[1:])
        assert ended.value.code == 0, line


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    """A copy of the folder ``work``, just after ``dhmm demo demo``."""
    work = tmp_path_factory.mktemp("docs") / "work"
    work.mkdir()
    with chdir(work):
        run_shell("dhmm demo demo --workers 1")
    return shutil.copytree(work, work.with_name("pristine"))


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=name_of)
def test_examples_run(page, pristine, one_core, monkeypatch):
    work = pristine.with_name("work")  # Models record where their corpus is, so the path is kept.
    shutil.rmtree(work)
    monkeypatch.chdir(shutil.copytree(pristine, work))
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for language, line, code in examples(page):
        print(f"{name_of(page)}, line {line}")
        if language == "sh":
            run_shell(code)
        else:
            exec(compile("\n" * line + code, page, "exec"), names)


def prose(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return FENCE.sub("", text)


def anchors(page):
    """As GitHub names its headings."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.strip().lower()).replace(" ", "-") for each in headings}


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r'(?:\]\(|^\[[^\]]+\]: +|<img src=")([^\s)"]+)', text, re.MULTILINE):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if re.match(r"\w+:", link):
            continue
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target)
        ):
            yield link


def test_links_lead_somewhere():
    assert [(name_of(page), link) for page in LINKING for link in broken_links(page)] == []


def test_faults_in_a_page_are_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# The `x` flag\n[a](#the-x-flag) [b](a.md#no) ![c](c.png) [d](https://d/)\n")
    assert list(broken_links(page)) == ["a.md#no", "c.png"]
    with pytest.raises(AssertionError, match="dhmm info"):
        run_shell(f"dhmm info {tmp_path}")
    with pytest.raises(subprocess.CalledProcessError):
        run_shell("false | true\ntrue")


def test_the_architecture_shows_every_package_and_names_only_files_that_exist():
    page, package = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), ROOT / "dhmm"
    picture = FENCE.search(page)[3]
    folders = [each.parent.name for each in package.glob("*/__init__.py")]
    assert [name for name in folders if f" {name}/" not in picture] == []
    paths = re.findall(r"`([a-z_]+/[a-z_/]*(?:\.py)?)`", page)
    assert [
        each for each in paths if not (ROOT / each).exists() and not any(package.rglob(each))
    ] == []
