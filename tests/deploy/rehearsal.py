"""Runs the commands of a deployment as processes. They listen on every interface, at fixed ports,
so this is a program, to be run in a network namespace of its own.

``python rehearsal.py PLAN.json`` trains in the present folder, which has ``train``, ``lexicon.txt``
and ``short.toml``. It prints the digest of the model.
"""

import json
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

from benchmarks.processes import DHMM, ROOT, Processes, model_bits, name_hosts

plan, folder = json.loads(Path(sys.argv[1]).read_text()), Path.cwd()
name_hosts(folder, plan["host"])


def answers(url):
    with suppress(OSError):
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).status == 200


# The image has no dask-kubernetes, which `dask` would otherwise spend seconds importing.
(folder / "dask_kubernetes.py").touch()

with Processes(folder, {"PYTHONPATH": f"{ROOT}:{folder}"}) as processes:
    files = None
    if plan["model"].startswith("s3://"):
        files = processes.s3("speech")  # Its variables stand for the Secret.
        files.put("train", "speech/train", recursive=True)
        files.put("lexicon.txt", "speech/lexicon.txt")
        (folder / "train").rename("elsewhere")
    started = {
        role: processes.start(*each["command"], environment=each["environment"])
        for role, each in plan["roles"].items()
    }
    for role, each in plan["roles"].items():
        for url in each["urls"]:
            processes.wait_for(started[role], lambda url=url: answers(url))
        if each.get("check"):
            processes.wait_for(started[role], lambda: answers("http://127.0.0.1:8787/health"))
            processes.run(*each["check"])
    assert "dashboard: http://" in processes.finish(started["job"], 900)
    if plan.get("decode"):
        cluster = plan["roles"]["job"]["environment"]
        decode = ("decode", plan["model"], "s3://speech/train", "s3://speech/decoded")
        processes.run(*DHMM, *decode, environment=cluster)
        files.get("speech/decoded/text", "text")
    print(model_bits(plan["model"], files))
