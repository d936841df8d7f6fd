"""The manual's stage and family, as an installed package that a fresh process has not imported."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import dhmm
from dhmm.extending import FamilyStage, Stage, persistent
from dhmm.training.recipe import stage_kinds

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
FAMILY, STAGE, _ = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
RECIPE = re.search(r"<<'END'\n(.*)\nEND", PAGE, re.DOTALL)[1]


def test_an_installed_extension_trains_on_workers_and_its_model_opens_again(tmp_path):
    """Under another name than the page's, which this process may have run."""
    site = tmp_path / "site"
    (about := site / "lab-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[dhmm.extensions]\nlab = lab\n")
    witness = "import os; open(f'{os.path.dirname(__file__)}/{os.getpid()}.pid', 'w').close()\n"
    (site / "lab.py").write_text(
        (FAMILY + STAGE).replace("lab.", "own.") + witness, encoding="utf-8"
    )
    (tmp_path / "spherical.toml").write_text(RECIPE.replace("lab.", "own."))
    corpus = dhmm.write_corpus(tmp_path, train_voices=4, test_voices=1, utterances=8)

    def run(*arguments):
        paths = {"PYTHONPATH": os.pathsep.join(map(str, (site, ROOT)))}
        command = [sys.executable, "-m", "dhmm", *arguments]
        subprocess.run(command, cwd=tmp_path, env=os.environ | paths, check=True, timeout=600)

    options = "--lexicon", "lexicon.txt", "--recipe", "spherical.toml"
    run("train", "train", "model", *options, "--workers", "2")
    assert len(list(site.glob("*.pid"))) > 1  # A worker has imported it too.
    run("decode", "model", "test", "out", "--workers", "1")
    assert dhmm.score(corpus.test, tmp_path / "out").error_rate < 20
    with pytest.raises(dhmm.InputError, match=r"unknown part, 'own.spherical'\n.*extension"):
        dhmm.info(tmp_path / "model")


def test_the_manual_s_family_has_the_density_of_a_spherical_gaussian():
    names = {"__name__": __name__}
    exec(FAMILY.replace("lab.", "density."), names)
    random = np.random.default_rng(0)
    means, variances, frames = random.normal(size=(2, 3)), np.array([0.5, 2]), np.eye(3)
    scores = names["Spherical"](np.arange(3), means, variances).score(frames)
    for state in range(2):
        expected = multivariate_normal(means[state], variances[state]).logpdf(frames)
        assert np.allclose(scores[:, state], expected)


def test_a_stage_that_needs_gaussians_is_refused_after_a_new_family(tmp_path):
    class Other(FamilyStage, frozen=True, tag="test.other"):
        pass

    recipe = tmp_path / "wrong.toml"
    recipe.write_text('stages = [{ stage = "test.other" }, { stage = "tree" }]')
    corpus = dhmm.write_corpus(tmp_path, train_voices=1, test_voices=0, utterances=1)
    with pytest.raises(dhmm.InputError, match=r"\(tree\) cannot follow stage 1 \(test.other\)"):
        dhmm.train(corpus.train, tmp_path / "m", lexicon=corpus.lexicon, recipe=recipe, workers=1)


def test_dhmm_s_own_names_cannot_be_taken():
    own = stage_kinds()["tree"]

    class Tree(Stage, frozen=True, tag="tree"):
        pass

    assert stage_kinds()["tree"] is own
    with pytest.raises(dhmm.InputError, match=r"saved name of dhmm\.models\.model\.Model"):
        persistent("model")(dataclass(type("Mine", (), {})))
