import shutil
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
import soundfile
from scipy.stats import nbinom

import dhmm
from dhmm.commands.model_info import ModelInfo
from dhmm.graphs.segment_graphs import implied_durations
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.models.fit import Fit, Origin
from dhmm.models.model import Step
from dhmm.models.storage import load_model, save_model
from dhmm.reporting.model_plots import training_figure

ODD = ["<script>window.ran=1</script>", '"><img/src=x/onerror=window.ran=1>', r"$\x$", "漢字"]
WRONG = "<b>$_{wrong}$"


@pytest.fixture(scope="module")
def flawed(synthetic, tmp_path_factory):
    """The test voices, an empty file, and an utterance with an odd name and a wrong transcript."""
    root = shutil.copytree(synthetic.test, tmp_path_factory.mktemp("flawed") / "corpus")
    longest = max(root.rglob("*.wav"), key=lambda path: path.stat().st_size)
    shutil.copy(longest, root / f"{WRONG}.wav")
    (root / f"{WRONG}.txt").write_text(" ".join(["six", "six", *ODD]), encoding="utf-8")
    (root / "<i>empty.wav").touch()
    return root


@pytest.fixture(scope="module")
def page(model, flawed):
    dhmm.report(model, model.parent / "out" / "report.html", corpus=flawed, workers=1)
    return model.parent / "out" / "report.html"


def test_the_page_in_chromium(page, browser):
    browser.open(page)
    headings = browser.evaluate("[...document.querySelectorAll('h2')].map(h => h.textContent)")
    assert headings == [
        *("Training", "Occupancy", "Durations", "Confusions"),
        *("Worst utterances", "Alignments", "Left out"),
    ]
    widths = browser.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 4 + 7
    assert min(widths) > 300
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert browser.evaluate("[...document.links].every(a => document.querySelector(a.hash))")

    assert browser.evaluate("document.querySelector('#worst-utterances td').textContent") == WRONG
    assert "<i>empty" in browser.evaluate("document.body.innerText")
    assert "<script>" in browser.evaluate("document.body.innerText")
    assert browser.evaluate("[document.scripts.length, window.ran ?? null]") == [1, None]

    x, y = browser.evaluate(
        """picture = document.querySelector('.sound'); audio = picture.nextElementSibling;
        picture.scrollIntoView(); box = picture.getBoundingClientRect();
        playing = new Promise(done => audio.addEventListener('seeked', done));
        middle = (Number(picture.dataset.left) + Number(picture.dataset.right)) / 2;
        [box.left + box.width * middle, box.top + 99]"""
    )
    browser.click(x, y)
    duration, drawn, reached = browser.evaluate(
        "playing.then(() => [audio.duration, +picture.dataset.seconds, audio.currentTime])"
    )
    assert duration == pytest.approx(drawn, abs=1e-3)
    assert reached >= 0.49 * duration
    assert browser.evaluate("picture.querySelector('.cursor').offsetLeft") > 500

    fetched = [each["request"]["url"] for each in browser.seen("Network.requestWillBeSent")]
    assert [url for url in fetched if not url.startswith("data:")] == [page.as_uri()]
    assert browser.seen("Runtime.exceptionThrown") == browser.seen("Log.entryAdded") == []
    assert list(page.parent.iterdir()) == [page]


def test_a_diagnosis_counts_what_was_said(model, synthetic):
    diagnosis = dhmm.diagnose(model, synthetic.test, workers=1)
    ids = [path.stem for path in Path(synthetic.test).rglob("*.wav")]
    true = [each for id, tier in synthetic.phones.items() for each in tier if each.label != "sil"
            if id.rpartition("/")[2] in ids]  # fmt: skip
    assert (len(diagnosis.scores), diagnosis.flagged) == (16, 0)
    assert diagnosis.durations.total() == diagnosis.errors.total == len(true)
    seconds = sum(0.01 * frames * count for (_, frames), count in diagnosis.durations.items())
    assert seconds == pytest.approx(sum(each.end - each.start for each in true), rel=0.1)
    assert diagnosis.errors.error_rate < 30
    assert len(dhmm.plot_durations(diagnosis, units=["n", "ay"]).axes) == 2
    (matrix,) = dhmm.plot_confusions(diagnosis, units=["s", "n"]).axes[0].images
    assert matrix.get_array().argmax(axis=1).tolist() == [0, 1]
    with pytest.raises(dhmm.InputError, match="'zh' does not occur"):
        dhmm.plot_durations(diagnosis, units=["zh"])
    assert len(dhmm.diagnose(model, synthetic.test, sample=5, workers=1).scores) == 5


def test_a_long_recording_is_judged_in_pieces(model, synthetic, tmp_path):
    paths = sorted(Path(synthetic.train).rglob("*.wav"))
    soundfile.write(
        tmp_path / "a.wav", np.concatenate([soundfile.read(p)[0] for p in paths]), 16000
    )
    (tmp_path / "a.txt").write_text("".join(p.with_suffix(".txt").read_text() for p in paths))
    assert len(dhmm.diagnose(model, tmp_path, workers=1).scores) > 1
    first, last = dhmm.plot_alignment(model, tmp_path, start=60, end=62).axes[0].get_xlim()
    assert (first, last) == pytest.approx((60, 62))


def test_implied_durations_are_negative_binomial():
    frames = np.arange(1, 40)
    topology = Topology.from_matrices({"a": left_to_right(3, self_loop=0.6)})
    implied = implied_durations(topology, len(frames))[0]
    np.testing.assert_allclose(implied, nbinom(3, 0.4).pmf(frames - 3), atol=1e-12)


def test_plots_draw_the_model_and_the_transcript(model, synthetic):
    passes = [s.log_likelihood for s in load_model(model).history if s.log_likelihood is not None]
    lines = dhmm.plot_training(model).axes[0].lines
    assert [value for line in lines for value in line.get_ydata()] == passes
    bars = dhmm.plot_occupancy(model).axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(
        load_model(model)[Fit].n_frames, rel=0.05
    )
    audio = min(Path(synthetic.test).rglob("*.wav"))
    figure = dhmm.plot_alignment(model, audio)
    words = [text.get_text() for text in figure.axes[0].texts]
    assert words == audio.with_suffix(".txt").read_text().split()
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(dhmm.InputError, match="no utterance 'x'"):
        dhmm.plot_alignment(model, audio, utterance="x")
    with pytest.raises(dhmm.InputError, match="nothing lies from 50 to 60 s"):
        dhmm.plot_alignment(model, audio, start=50, end=60)


def test_the_training_curve_has_a_band_a_stage_and_a_scale_for_new_features():
    def passes(*values):
        return [Step(stage="reestimate", log_likelihood=value) for value in values]

    history = [Step(stage="hold_out", note="2 speakers"), *passes(-99, -90), Step(stage="tree")]
    history += [*passes(-91), Step(stage="sat", note="left out: too few"), *passes(-88)]
    history += [Step(stage="lda"), *passes(-40, -39)]
    before, after = training_figure(history).axes[:2]
    names = [[t.get_text() for t in a.child_axes[0].get_xticklabels()] for a in (before, after)]
    assert names == [["start", "tree"], ["lda"]]
    assert [list(line.get_xdata()) for line in before.lines] == [[1, 2], [3, 4]]
    assert after.get_ylim()[0] > -41


def test_a_model_whose_corpus_has_gone_still_gets_a_page(model, tmp_path):
    loaded, out = load_model(model), tmp_path / "report.html"
    origin = replace(loaded[Origin], corpus=str(tmp_path / "gone"))
    save_model(loaded.with_parts(origin), tmp_path / "model")
    out.write_text("my own notes")
    with pytest.raises(dhmm.InputError, match="not a report"):
        dhmm.report(tmp_path / "model", out, workers=1)
    assert out.read_text() == "my own notes"
    for overwrite in (True, False):
        with pytest.warns(dhmm.DhmmWarning, match="no longer at"):
            dhmm.report(tmp_path / "model", out, workers=1, overwrite=overwrite)
    assert out.read_text(encoding="utf-8").count("<img") == 2


def test_a_notebook_shows_every_unit_and_every_choice(model):
    loaded = load_model(model)
    twice = tuple(Step(stage="tree", note=f"{count} tied states") for count in (445, 441))
    names = tuple(f"unit{number}" for number in range(40))
    info = ModelInfo.of(replace(loaded, history=twice), str(model))
    shown = msgspec.structs.replace(info, unit_names=names)._repr_html_()
    assert " ".join(names) in shown
    assert all(step.note in shown for step in twice)


def test_models_and_stores_show_in_a_notebook(model, flawed, tmp_path):
    shown = ModelInfo.of(load_model(model), str(model))._repr_html_()
    assert "components" in shown
    assert "<img" in shown
    shown = dhmm.features(flawed, tmp_path / "store", workers=1)._repr_html_()
    assert "&lt;i&gt;empty" in shown
    assert "<i>" not in shown
