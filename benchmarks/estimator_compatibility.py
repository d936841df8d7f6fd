"""hmmlearn's own tests but those of its variational models, run on dhmm's classes."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import hmmlearn

from benchmarks.harness import print_table, scratch
from dhmm.engine.threads import ONE_THREAD

#: Only the imports of public modules change. Private ones stay hmmlearn's.
REPLACEMENTS = {
    r"from (hmmlearn|\.\.) import hmm$": "from dhmm import hmm",
    r"from (hmmlearn\.|\.\.)(hmm|base) import": r"from dhmm.\2 import",
}


def run() -> None:
    with scratch() as folder:
        tests = shutil.copytree(Path(hmmlearn.__file__).with_name("tests"), folder / "their_tests")
        for path in tests.glob("*.py"):
            text = path.read_text(encoding="utf-8")
            for old, new in REPLACEMENTS.items():
                text = re.sub(old, new, text, flags=re.MULTILINE)
            path.write_text(text, encoding="utf-8")
        report = folder / "report.xml"
        command = [sys.executable, "-m", "pytest", "-q", tests, f"--junitxml={report}"]
        command += ["--rootdir", folder, "--ignore-glob=*variational*", "--tb=line"]
        environment = os.environ | ONE_THREAD | {"HMMLEARN_SEED": "1"}
        subprocess.run(command, stdout=subprocess.DEVNULL, env=environment, check=False)
        cases = list(ElementTree.parse(report).iter("testcase"))
    outcomes: Counter[tuple[str, str, str]] = Counter()
    for case in cases:
        fault = next((each for each in case if each.tag in ("failure", "error")), None)
        if fault is not None:
            reason = re.sub(r"-?\d[\d.e+-]*", "N", fault.get("message", "").strip().split("\n")[0])
            module, name = case.get("classname", "").split(".")[1], case.get("name", "")
            outcomes[module, name.partition("[")[0], reason[:90]] += 1
    skipped = sum(case.find("skipped") is not None for case in cases)
    passed = len(cases) - skipped - outcomes.total()
    print(f"{passed} of {len(cases)} pass, and {skipped} are skipped or expected to fail.\n")
    print_table(["File", "Test", "Reason", "Cases"], ([*k, n] for k, n in sorted(outcomes.items())))
