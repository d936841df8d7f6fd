import json
import re
import shutil

import pytest
import soundfile

import dhmm
from dhmm.cli import main
from dhmm.corpus.synthesis import synthesise

SCRIPT = "<script>ran=1</script>"


@pytest.fixture(scope="module")
def aligned(model, tmp_path_factory):
    """Of eight sentences, one has another's text, one an odd word, and one no text."""
    folder, speech = tmp_path_factory.mktemp("review"), list(synthesise([20], 8, words=(6, 6)))
    (folder / "in").mkdir()
    texts = {str(number): each.text for number, each in enumerate(speech)}
    texts["3"], texts["7"] = "six " * 6, ""
    texts["5"] = " ".join([*texts["5"].split()[:2], SCRIPT, *texts["5"].split()[3:]])
    for (name, text), each in zip(texts.items(), speech, strict=True):
        soundfile.write(folder / "in" / f"={name}.wav", each.waveform, 16_000)
        (folder / "in" / f"={name}.txt").write_text(text)
    return dhmm.align(model, folder / "in", folder / "out", workers=1), folder


def places(result):
    with open(result.page, encoding="utf-8") as file:
        return re.findall(r"</h3><p>(.*?) s", file.read())


def test_the_page_in_chromium(aligned, browser, tmp_path):
    result = dhmm.review(aligned[0].out, page=tmp_path / "a.html")
    browser.open(tmp_path / "a.html")
    widths = browser.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == result.shown == result.stretches > 1
    assert min(widths) > 100
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert browser.evaluate("document.querySelector('article p').textContent").startswith("=3, at")
    assert "=7skipped" in browser.evaluate("document.querySelector('details').textContent")
    assert "<script>" in browser.evaluate("document.body.innerText")
    assert browser.evaluate("[document.scripts.length, window.ran ?? null]") == [1, None]

    x, y, start, end, left = browser.evaluate(
        """heard = new Promise(done => {
            const start = AudioBufferSourceNode.prototype.start;
            AudioBufferSourceNode.prototype.start = function (when, ...span) {
                start.call(this, when, ...span); done([...span, this.buffer.duration]) } });
        word = document.querySelector('.words .replaced'); picture = word.closest('.sound');
        word.scrollIntoView(); box = word.getBoundingClientRect();
        whole = picture.getBoundingClientRect();
        [box.left + box.width / 2, box.top + 9, +word.dataset.start, +word.dataset.end,
         (box.left - whole.left) / whole.width]"""
    )
    browser.click(x, y)
    offset, length, duration = browser.evaluate("heard")
    assert (offset, length) == pytest.approx((start, end - start))
    assert left == pytest.approx(start / duration, abs=0.005)

    browser.evaluate(
        """audio = picture.nextElementSibling;
        playing = new Promise(done => audio.addEventListener('playing', done)); 0"""
    )
    browser.click(x, y + 100)
    assert start < browser.evaluate("playing.then(() => audio.currentTime)") <= duration
    fetched = [each["request"]["url"] for each in browser.seen("Network.requestWillBeSent")]
    assert len([url for url in fetched if not url.startswith("data:")]) == 1
    assert browser.seen("Runtime.exceptionThrown") == browser.seen("Log.entryAdded") == []


def test_later_pages_reach_every_stretch(aligned, tmp_path):
    out, page = aligned[0].out, tmp_path / "a.html"
    everything = places(dhmm.review(out, page=page))
    first = dhmm.review(out, page=page, most=1)
    assert "--skip 1" in page.read_text()
    assert (first.shown, first.stretches) == (1, len(everything))
    assert places(first) + places(dhmm.review(out, page=page, skip=1)) == everything
    with pytest.raises(dhmm.InputError, match="only"):
        dhmm.review(out, page=page, skip=len(everything))


def test_the_command_leaves_the_folder_fit_to_align_again(model, aligned, capsys):
    result, folder = aligned
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["review", result.out, "--json"])
    assert json.loads(capsys.readouterr().out)["page"] == str(folder / "out" / "review.html")
    assert dhmm.align(model, folder / "in", folder / "out", workers=1).marks == result.marks


def test_without_the_audio_the_tiers_are_still_drawn(aligned, tmp_path):
    shutil.copytree(aligned[0].out, out := tmp_path / "out")
    (out / "scores.csv").write_bytes((out / "scores.csv").read_bytes().replace(b".wav", b".gone"))
    result = dhmm.review(out)
    assert result.without_sound == result.shown == len(places(result))
    assert "could not be read" in str(result)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("words.csv", None, "no words.csv"),
        ("words.csv", lambda lines: [lines[0], *lines[:0:-1]], "not in the order"),
        ("phones.csv", lambda lines: lines[1:], "no header"),
        ("scores.csv", lambda lines: lines[:1], "no row for"),
        ("review.html", lambda lines: [b"mine"], "not a review"),
    ],
)
def test_a_folder_that_cannot_be_reviewed(aligned, tmp_path, name, change, message):
    shutil.copytree(aligned[0].out, out := tmp_path / "out")
    (out / name).touch()
    lines = (out / name).read_bytes().splitlines(keepends=True)
    (out / name).unlink()
    if change:
        (out / name).write_bytes(b"".join(change(lines)))
    with pytest.raises(dhmm.InputError, match=message):
        dhmm.review(out)
