"""The first release, taken from git, so that a benchmark can run it beside today's code."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
COMMIT = "7de469d"


class Finished(NamedTuple):
    """What a process printed, and the processor seconds of it and its children."""

    output: str
    seconds: float


class Version(NamedTuple):
    """A folder that holds the package ``dhmm``. It runs on this Python's libraries."""

    folder: Path

    def python(self, *arguments: object) -> Finished:
        """Run Python with this version. It must succeed."""
        command = [sys.executable, "-P", *map(str, arguments)]  # -P: not the working folder's dhmm
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        before = _seconds_of_children()
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr}")
        return Finished(done.stdout, _seconds_of_children() - before)

    def dhmm(self, *arguments: object) -> Finished:
        """Run a command of this version. Its first use of a kernel includes the compiling."""
        return self.python("-m", "dhmm", *arguments)


TODAY = Version(ROOT)


def install_release(folder: Path) -> Version:
    """Unpack the release under ``folder``, unless it is there already."""
    target = (folder / f"dhmm-{COMMIT}").resolve()
    if not target.exists():
        archive = subprocess.run(["git", "archive", COMMIT, "dhmm"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"git has no commit {COMMIT} here: use a clone with all its history")
        partial = target.with_suffix(".partial")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(partial, filter="data")
        partial.rename(target)
    return Version(target)


def _seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
