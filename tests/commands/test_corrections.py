"""Corrected TextGrids: how they are known, held, learned from and kept."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from praatio import textgrid as praatio

import dhmm
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import parse_textgrid, read_textgrid, textgrid_text
from dhmm.models.corrections import HeldTimes
from dhmm.models.storage import load_model
from dhmm.persistence import digest
from dhmm.search.habits import _in_order
from dhmm.store.store import Store
from dhmm.training.expectation import align_partition

LATE = 0.04


def edit(grid, folder, *, seconds=LATE, levels=("words", "phones")):
    """Move every inner boundary, with another program than dhmm, and save it in ``folder``."""
    opened = praatio.openTextgrid(str(grid), False)
    new = praatio.Textgrid(0, end := opened.maxTimestamp)
    for level in levels:
        moved = [
            (a + seconds, min(b + seconds, end), x) for a, b, x in opened.getTier(level).entries
        ]
        new.addTier(praatio.IntervalTier(level, moved, 0, end))
    new.save(str(folder / grid.name), "short_textgrid", True)


@pytest.fixture(scope="module")
def voice(synthetic):
    return sorted(Path(synthetic.test).iterdir())[0]


@pytest.fixture(scope="module")
def grids(model, voice, tmp_path_factory):
    out = dhmm.align(model, voice, tmp_path_factory.mktemp("first"), workers=1).out
    return sorted(Path(out).glob("*.TextGrid"))


@pytest.fixture
def corpus(voice, tmp_path):
    return shutil.copytree(voice, tmp_path / voice.name)


def starts(files, level="phones"):
    return np.array([each.start for file in files for each in read_textgrid(file)[level]])


def notes(info):
    return "\n".join(step.note for step in info.history)


@pytest.mark.parametrize("command", ["train", "adapt"])
def test_a_habit_is_learned_from_some_files_and_those_keep_their_times(
    command, synthetic, model, grids, corpus, tmp_path
):
    for grid in grids[:5]:
        edit(grid, corpus)
    shutil.copy(grids[5], corpus)
    if command == "train":
        shutil.copytree(synthetic.train, corpus / "more")
        options = {"lexicon": synthetic.lexicon, "recipe": "mono"}
        info = dhmm.train(corpus, tmp_path / "new", **options, workers=1)
    else:
        info = dhmm.adapt(model, corpus, tmp_path / "new", workers=1)
    assert f"5 of {info.utterances} utterances are held" in notes(info)
    assert "1 utterances are not held: their times are still dhmm's own" in notes(info)
    result = dhmm.align(tmp_path / "new", corpus, tmp_path / "out", workers=1)
    again = [tmp_path / "out" / grid.name for grid in grids]
    assert result.kept == 5
    np.testing.assert_allclose(starts(again[:5]), starts(grids[:5]) + LATE, atol=1e-6)
    assert np.median(starts(again[5:]) - starts(grids[5:])) == pytest.approx(LATE, abs=0.008)
    seals = [parse_textgrid(file.read_text(), "").seal for file in again]
    assert seals == ["broken"] * 5 + ["intact"] * 3


def test_untouched_and_ignored_times_change_nothing(model, grids, corpus, tmp_path):
    def adapted(name, **options):
        new = load_model(dhmm.adapt(model, corpus, tmp_path / name, **options, workers=1).location)
        return digest([new.emissions, list(new.parts)])

    plain = adapted("plain")
    for grid in grids:
        edit(grid, corpus, seconds=0.0)
    assert adapted("saved again") == plain
    edit(grids[0], corpus)
    assert adapted("ignored", times="ignore") == plain != adapted("held")


@pytest.mark.parametrize("levels", [("words", "phones"), ("phones",), ("words",)])
def test_training_paths_follow_the_marked_times(model, grids, corpus, tmp_path, levels):
    for grid in grids:
        edit(grid, corpus, levels=levels)
    dhmm.features(corpus, tmp_path / "store", workers=1)
    (partition,) = Store.open(tmp_path / "store").partitions
    loaded = load_model(model).with_parts(HeldTimes())
    _, alignment = align_partition(partition, loaded)
    spans, names = (
        (alignment.phones, ("", *loaded.topology.units[1:]))
        if "phones" in levels
        else (alignment.words, loaded.lexicon.words)
    )
    rows = (alignment.intervals(spans, n, names, loaded.front_end) for n in range(len(grids)))
    errors = [e.start for row in rows for e in row if e.label] - starts(grids, levels[-1]) - LATE
    assert np.mean(np.abs(errors) < 0.0051) > 0.85


@pytest.mark.parametrize("level", ["words", "phones"])
def test_one_corrected_tier_is_kept_and_the_other_follows(model, grids, corpus, tmp_path, level):
    edit(grids[0], corpus, levels=[level])
    assert dhmm.align(model, corpus, tmp_path / "out", workers=1).kept == 1
    old, new = read_textgrid(grids[0]), read_textgrid(tmp_path / "out" / grids[0].name)
    assert [e.label for e in new["phones"]] == [e.label for e in old["phones"]]
    assert [e.start for e in new["words"]] == pytest.approx([e.start + LATE for e in old["words"]])
    assert {e.start for e in new["words"]} <= {e.start for e in new["phones"]}


def test_a_reference_is_aligned_afresh_unless_it_is_to_be_kept(model, grids, corpus, tmp_path):
    tiers = read_textgrid(grids[0])
    late = {n: [e._replace(start=e.start + 0.02) for e in tiers[n]] for n in ("words", "phones")}
    (corpus / grids[0].name).write_text(textgrid_text(late, 0))
    result = dhmm.align(model, corpus, tmp_path / "afresh", workers=1)
    assert (result.kept, result.not_kept) == (0, 1)
    assert "--times keep" in str(result)
    np.testing.assert_allclose(starts([tmp_path / "afresh" / grids[0].name]), starts(grids[:1]))
    assert dhmm.align(model, corpus, tmp_path / "kept", times="keep", workers=1).kept == 1
    dhmm.adapt(model, corpus, tmp_path / "new", workers=1)
    assert dhmm.align(tmp_path / "new", corpus, tmp_path / "known", workers=1).kept == 1


def test_a_long_corrected_recording_is_held_in_pieces(synthetic, grids, voice, tmp_path):
    sounds, tiers, seconds = [], {"words": [], "phones": []}, 0.0
    for grid in grids * 4:
        sounds.append(soundfile.read(voice / f"{grid.stem}.wav")[0])
        for name, own in tiers.items():
            own += (
                Interval(a + seconds, b + seconds, x) for a, b, x, _ in read_textgrid(grid)[name]
            )
        seconds += len(sounds[-1]) / 16000
    assert seconds > 60
    (corpus := tmp_path / "long").mkdir()
    soundfile.write(corpus / "talk.wav", np.concatenate(sounds), 16000)
    (corpus / "talk.TextGrid").write_text(textgrid_text(tiers, seconds))
    info = dhmm.train(corpus, tmp_path / "new", lexicon=synthetic.lexicon, recipe="mono", workers=1)
    assert info.utterances > 3
    dhmm.align(tmp_path / "new", corpus, tmp_path / "out", times="ignore", workers=1)
    errors = starts([tmp_path / "out/talk.TextGrid"]) - starts([corpus / "talk.TextGrid"])
    assert 0 < np.median(np.abs(errors)) < 0.004


@given(st.floats(0.5, 40_000), st.floats(0.01, 0.4), st.integers(1, 10**8))
def test_a_seal_shows_whether_a_boundary_has_moved(duration, start, samples):
    def seal(text):
        return parse_textgrid(text, "").seal

    tiers = {"phones": [Interval(start, duration, "a")], "notes": [Interval(0.125, 0.25, "b")]}
    text = textgrid_text(tiers, duration, seal="intact")
    assert seal(text) == seal(text.replace('"b"', '""')) == "intact"
    assert parse_textgrid(text, "").tiers[0].labels.intervals[0].end == round(duration, 6)
    written = f"= {f'{start:.6f}'.rstrip('0')}\n"
    assert seal(text.replace(written, f"= {start + 0.001}\n")) == "broken"
    assert seal(textgrid_text(tiers, duration, seal="broken")) == "broken"
    assert seal(text.replace(text.split()[13], str(samples / 16000), 1)) is None


@given(st.lists(st.tuples(st.floats(0.1, 9), st.floats(-30, 30)), min_size=1, max_size=9))
def test_habits_take_no_phone_away(phones):
    lengths, moves = np.array(phones).T
    old, moves[0] = np.cumsum(lengths) - lengths, 0
    new = _in_order(old + moves, old, lengths.sum())
    assert new[0] == pytest.approx(0, abs=1e-9)
    assert (np.diff(new, append=lengths.sum()) > np.minimum(lengths, 1) - 1e-9).all()
