"""SphinxTrain's AN4 recipe, from Debian's sphinxtrain, sphinxbase-utils and pocketsphinx."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from benchmarks.harness import AN4_LM, DATA

TRAINING = "comp_feat,verify,ci_hmm,cd_hmm_untied,buildtrees,prunetree,cd_hmm_tied"
TIED_STATES = 200  # What SphinxTrain's tutorial sets for AN4.


class SphinxRecipe:
    """A task folder that is ready to run."""

    def __init__(self, folder: Path) -> None:
        self.launcher, self.task = _install(folder / "prefix"), folder / "an4"
        shutil.copytree(DATA / "an4" / "etc", self.task / "etc", copy_function=shutil.copyfile)
        (self.task / "etc").chmod(0o755)
        (self.task / "wav").symlink_to(DATA / "an4" / "wav")
        self._call(self.launcher, "-t", "an4", "setup")
        file = self.task / "etc" / "sphinx_train.cfg"
        text = file.read_text()
        for name, value in (("CFG_N_TIED_STATES", TIED_STATES), ("DEC_CFG_LANGUAGEMODEL", AN4_LM)):
            text = re.sub(rf"(?m)^\${name}\s*=.*$", f"${name} = '{value}';", text)
        file.write_text(text)

    def train(self) -> None:
        """From audio to tied triphones of 8 Gaussians."""
        self._call(self.launcher, "-s", TRAINING, "run")

    def decode(self) -> float:
        """Word errors on the test set, in per cent."""
        self._call(self.launcher, "-s", "decode", "run")
        report = (self.task / "result" / "an4.align").read_text()
        return float(re.findall(r"TOTAL Percent correct.*Error = ([\d.]+)%", report)[-1])

    def last_pass(self) -> None:
        """Run ``bw`` again as the last pass of training did."""
        logs = (self.task / "logdir" / "50.cd_hmm_tied").glob("an4.8.*-1.bw.log")
        text = max(logs, key=lambda log: log.stat().st_mtime).read_text()
        table = text[text.index("[NAME]") :].split("\n\n")[0].splitlines()[1:]
        arguments = []
        for name, *columns in (re.split(r"\t+", row) for row in table):
            if columns and columns[-1].strip():
                arguments += [name.strip(), columns[-1].strip()]
        self._call(self.launcher.parents[1] / "lib" / "sphinxtrain" / "bw", *arguments)

    def _call(self, *command: object) -> None:
        words, environment = list(map(str, command)), os.environ | {"PERL5LIB": "."}
        done = subprocess.run(words, cwd=self.task, env=environment, capture_output=True)
        if done.returncode:
            output = (done.stdout + done.stderr)[-2000:].decode(errors="replace")
            raise SystemExit(f"{shlex.join(words)} failed:\n{output}")


def _install(prefix: Path) -> Path:
    """The launcher looks for scripts beside the binaries, where the package does not put them."""
    programs = [shutil.which(name) for name in ("sphinxtrain", "sphinx_fe", "pocketsphinx_batch")]
    if None in programs:
        raise SystemExit("install Debian's sphinxtrain, sphinxbase-utils and pocketsphinx")
    library = prefix / "lib" / "sphinxtrain"
    library.mkdir(parents=True)
    found = [*Path("/usr/lib").glob("sphinxtrain/*"), *Path("/usr/lib").glob("*/sphinxtrain/*")]
    for path in (*found, *map(Path, programs[1:])):
        (library / path.name).symlink_to(path)
    (prefix / "bin").mkdir()
    return Path(shutil.copy(programs[0], prefix / "bin"))
