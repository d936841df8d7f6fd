"""Kills commands just before a file is published or removed, and then runs them again.

``python killing.py CORPUS LEXICON RECIPE COUNT`` tries so many moments of each command, in the
present folder. It is a program because it forks, which a process that has run Dask must not.
"""

import os
import random
import shutil
import signal
import sys
from pathlib import Path

import dhmm
from benchmarks.processes import contents
from dhmm.store import packing

corpus, lexicon, recipe, count = sys.argv[1:]
packing.SMALLEST_TARGET = 2000
COMMANDS = {
    "model": lambda: dhmm.train(corpus, "out", lexicon=lexicon, recipe=recipe, workers=1),
    "decoded": lambda: dhmm.decode("model", corpus, "out", workers=1),
    "aligned": lambda: dhmm.align("model", corpus, "out", workers=1),
}
steps, fatal = [], None


def watch(event, arguments):
    if event in ("os.rename", "os.remove") and ".partial" not in str(arguments[-2]):
        if len(steps) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        steps.append(str(arguments[-2]))


sys.addaudithook(watch)
for name, command in COMMANDS.items():
    command()
    shutil.rmtree("out")
    steps.clear()
    command()
    expected, whole = contents(Path("out").rename(name)), steps[:]
    moments = {*random.Random(0).sample(range(len(whole)), min(int(count), len(whole)))}
    moments |= {*[i for i, path in enumerate(whole) if path.endswith("checkpoint.npz")][2:3]}
    for moment in sorted(moments):
        steps.clear()
        if os.fork() == 0:
            fatal = moment
            command()
            os._exit(0)
        assert os.wait()[1] == signal.SIGKILL, (name, moment)
        command()
        assert contents(Path("out")) == expected, (name, moment, whole[moment])
        assert not Path("out/.dhmm/work").exists()
        for kind in ("checkpoint.npz", "frames/c.0.0"):
            written = [sum(path.endswith(kind) for path in run) for run in (whole, steps)]
            done = sum(path.endswith(kind) for path in whole[:moment])
            if not any(path.endswith("out/.dhmm/zarr.json") for path in whole[2:moment]):
                assert written[1] <= written[0] - done + 1, ("redone", name, moment, kind)
        shutil.rmtree("out")
    print(f"{name}: {len(moments)} of {len(whole)} moments")
