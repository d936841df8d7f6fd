"""The time of the first ``dhmm demo``, which compiles the kernels, and of the second."""

import os
import subprocess
import sys
from functools import partial

from benchmarks.harness import best_time, print_table, scratch


def run() -> None:
    with scratch() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        call = partial(subprocess.run, env=environment, check=True, capture_output=True)
        rows = []
        for name, arguments in (
            ("The first `dhmm demo`", ["demo", folder / "first"]),
            ("The second, in a new folder", ["demo", folder / "second"]),
            ("`dhmm --help`", ["--help"]),
        ):
            command = [sys.executable, "-m", "dhmm", *arguments]
            rows.append((name, best_time(partial(call, command), repeats=1)))
    print_table(["Command", "Seconds"], rows)
