import csv
import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import dhmm
from dhmm.cli import main
from dhmm.corpus.synthesis import LEXICON, synthesise, write_corpus
from dhmm.formats.ctm import read_ctm
from dhmm.formats.intervals import Interval
from dhmm.formats.textgrid import read_textgrid, textgrid_text
from dhmm.models.storage import load_model
from dhmm.training import long_recordings

RATE = 16_000


@pytest.fixture(scope="module")
def speech():
    return list(synthesise([20], 8, words=(6, 6)))


@pytest.fixture(scope="module")
def long():
    """Over two minutes in two voices, with the true words."""
    return joined(list(synthesise([21, 22], 24, words=(6, 8))))


@pytest.fixture
def corpus(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def align(model, corpus, tmp_path):
    def run(model=model, **options):
        result = dhmm.align(model, corpus, tmp_path / "out", workers=1, **options)
        return result, read_ctm(tmp_path / "out" / "words.ctm")

    return run


def put(folder, name, waveform, text=None):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / f"{name}.wav", waveform, RATE)
    if text is not None:
        (folder / f"{name}.txt").write_text(text, encoding="utf-8")


def joined(speech):
    starts = np.cumsum([0, *(len(each.waveform) / RATE for each in speech)])
    words = [
        Interval(word.start + start, word.end + start, word.label)
        for each, start in zip(speech, starts.tolist(), strict=False)
        for word in each.words
    ]
    return np.concatenate([each.waveform for each in speech]), words


def labels(intervals):
    return [each.label for each in intervals]


def errors(found, true):
    """Each word's worse edge, in seconds."""
    return np.abs([np.subtract(a[:2], b[:2]) for a, b in zip(found, true, strict=True)]).max(axis=1)


def scores(result):
    with open(Path(result.out, "scores.csv"), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_true_times(model, synthetic, tmp_path, capsys):
    out = tmp_path / "out"
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["align", str(model), synthetic.test, str(out), "--workers", "1", "--json"])
    result = json.loads(capsys.readouterr().out)
    assert (result["utterances"], result["flagged"], result["skipped"]) == (16, [], [])
    words, phones = read_ctm(out / "words.ctm"), read_ctm(out / "phones.ctm")
    true = {name: synthetic.words[Path(name).name] for name in words}
    for name, found in words.items():
        assert labels(found) == labels(true[name])
        grid = textgrid.openTextgrid(str(out / f"{name}.TextGrid"), includeEmptyIntervals=False)
        assert grid.tierNames in (("words", "phones"), ("words", "phones", "marks"))
        assert errors(grid.getTier("words").entries, found).max() < 0.001
        duration = soundfile.info(f"{synthetic.test}/{name}.wav").duration
        assert grid.maxTimestamp == pytest.approx(duration, abs=1e-4)
        said = [phone for word in found for phone in LEXICON[word.label]]
        assert labels(grid.getTier("phones").entries) == said
        assert [label for label in labels(phones[name]) if label != "sil"] == said
    assert np.mean([errors(words[n], true[n]).mean() for n in words]) < 0.02
    assert np.mean([round(w.start * 1000) % 10 > 0 for n in words for w in words[n]]) > 0.5


@pytest.mark.parametrize("units", ["words", "letters"])
def test_models_without_a_lexicon(synthetic, speech, corpus, align, tmp_path, units):
    dhmm.train(synthetic.train, tmp_path / "model", units=units, recipe="mono", workers=1)
    waveform, true = joined(speech[:4])
    put(corpus, "a", waveform, " ".join(labels(true)))
    result, words = align(tmp_path / "model")
    assert not result.flagged
    assert np.median(errors(words["a"], true)) < 0.04


def test_phone_labels_are_a_transcript_and_carry_their_words(tmp_path):
    made = write_corpus(tmp_path / "c", train_voices=4, utterances=6, phone_labels=True)
    dhmm.train(made.train, tmp_path / "model", recipe="mono", workers=1)
    dhmm.align(tmp_path / "model", made.test, tmp_path / "out", workers=1)
    for level, true in (("words", made.words), ("phones", made.phones)):
        missed = []
        for name, found in read_ctm(tmp_path / "out" / f"{level}.ctm").items():
            both = [[i for i in x if i.label != "sil"] for x in (found, true[Path(name).name])]
            assert labels(both[0]) == labels(both[1])
            missed += errors(*both).tolist()
        assert np.median(missed) < 0.02


def test_the_users_spelling_is_kept(speech, corpus, align):
    a, b, c, d, e, f = labels(speech[0].words)
    put(corpus, "a", speech[0].waveform, f"“{a.title()},{b}—{c.upper()}” … {d}-{e} {f}!")
    result, words = align()
    assert labels(words["a"]) == [f"“{a.title()},", f"{b}—", f"{c.upper()}”", f"{d}-{e}", f"{f}!"]
    true = list(speech[0].words)
    true[3:5] = [true[3]._replace(end=true[4].end)]
    assert errors(words["a"], true).max() < 0.05
    assert (result.unknown, result.flagged) == ({}, ())


@pytest.mark.parametrize("written", ["", "{0} {1}", "{1}", "1984", "{0} [door slams]"])
def test_a_fault_harms_only_its_neighbours(speech, corpus, align, written):
    for each in speech:
        said = labels(each.words)
        other = next(word for word in LEXICON if word not in said)
        put(
            corpus,
            each.id,
            each.waveform,
            " ".join([*said[:2], written.format(said[2], other), *said[3:]]),
        )
    _, words = align()
    for each in speech:
        found = words[each.id]
        assert errors([found[0], *found[-2:]], [each.words[0], *each.words[-2:]]).max() < 0.06


def test_a_wrong_word_is_doubted_and_keeps_its_phones(speech, corpus, align):
    said = labels(speech[0].words)
    said[2] = "six" if said[2] != "six" else "nine"
    put(corpus, "a", speech[0].waveform, " ".join(said))
    result, words = align()
    assert [word.score < 0.5 for word in words["a"]] == [row == 2 for row in range(6)]
    assert scores(result)[0]["doubtful_words"].startswith(f"{said[2]} at ")
    phones = labels(read_textgrid(Path(result.out, "a.TextGrid"))["phones"])
    assert phones == [phone for word in said for phone in LEXICON[word]]


def test_wrong_partial_and_unusable_transcripts_come_first(speech, corpus, align):
    texts = [each.text for each in speech]
    texts[:5] = texts[1], texts[1].split()[0], " ".join(texts * 3), " … ", None
    for number, (each, text) in enumerate(zip(speech, texts, strict=True)):
        put(corpus, f"ann/{number}", each.waveform, text)
    result, words = align()
    problems = {each.utterance: each.problem for each in result.flagged}
    assert set(problems) == {"ann/0", "ann/1"}
    assert "of speech are not in the transcript" in problems["ann/1"]
    reasons = {each.utterance: each.reason for each in result.skipped}
    assert set(reasons) == {"ann/2", "ann/3", "ann/4"}
    assert "too short" in reasons["ann/2"]
    rows = scores(result)
    assert [bool(row["problem"]) for row in rows] == [True] * 5 + [False] * 3
    assert (column := [float(row["score"]) for row in rows]) == sorted(column)
    assert problems["ann/1"] in str(result)
    assert set(words).isdisjoint(reasons)


def test_a_lexicon_adds_words_and_the_rest_are_listed(speech, corpus, align, tmp_path):
    first, _, *rest = labels(speech[0].words)
    put(corpus, "a", speech[0].waveform, " ".join(["uno", "dos", *rest]))
    (tmp_path / "more.txt").write_text(f"UNO {' '.join(LEXICON[first]).upper()}\n")
    result, words = align(lexicon=tmp_path / "more.txt")
    assert result.unknown == {"dos": 1}
    assert Path(result.out, "unknown_words.txt").read_text() == "# dos\n"
    assert errors(words["a"], speech[0].words).max() < 0.06


def test_a_large_lexicon_teaches_the_spelling_of_new_words(speech, corpus, align, tmp_path):
    entries = [(a + b, LEXICON[a] + LEXICON[b]) for a in LEXICON for b in LEXICON]
    entries += [(word + "one", said + LEXICON["one"]) for word, said in entries]
    (tmp_path / "more.txt").write_text("".join(f"{w} {' '.join(p)}\n" for w, p in entries))
    said = labels(speech[0].words)
    put(corpus, "a", speech[0].waveform, " ".join([new := "".join(said[:4]), *said[4:]]))
    result, _ = align(lexicon=tmp_path / "more.txt")
    assert result.guessed == {new: 1}
    guess = Path(result.out, "unknown_words.txt").read_text().splitlines()[0].split()
    assert guess == [new, *(phone for word in said[:4] for phone in LEXICON[word])]


def test_ids_and_words_stay_text(speech, corpus, align, tmp_path):
    put(corpus, "audio/a", speech[0].waveform)
    odd = ["<script>", "=1+1", 'say"so']
    (corpus / "wav.scp").write_text("".join(f"{i} {corpus}/audio/a.wav\n" for i in ("../x", "=y")))
    (corpus / "text").write_text(f"../x {speech[0].text} {' '.join(odd)}\n=y {speech[0].text}\n")
    result, words = align()
    assert {path.name for path in tmp_path.iterdir()} == {"in", "out"}
    assert labels(words["../x"])[-3:] == odd
    grids = [read_textgrid(path) for path in Path(result.out).rglob("*.TextGrid")]
    assert sorted(labels(grid["words"])[6:] for grid in grids) == [[], odd]
    assert not any(cell.startswith("=") for row in scores(result) for cell in row.values())


def test_tiers_of_speakers_and_folders_are_kept(speech, corpus, align):
    waveform, true = joined(speech[:4])
    ends = np.cumsum([0, *(len(each.waveform) / RATE for each in speech[:4])]).tolist()
    turns = list(map(Interval, ends, ends[1:], (each.text for each in speech)))
    put(corpus, "day 1/talk", waveform)
    tiers = {"Bo": turns[::2], "Ann": turns[1::2], "notes": [Interval(0, 1, "a door")]}
    (corpus / "day 1" / "talk.TextGrid").write_text(textgrid_text(tiers, ends[-1]))
    result, words = align()
    grid = read_textgrid(Path(result.out, "day 1", "talk.TextGrid"))
    pairs = [f"{name} - {level}" for name in ("Bo", "Ann") for level in ("words", "phones")]
    assert list(grid)[:7] == [*pairs, *tiers]
    assert set(list(grid)[7:]) <= {"Bo - marks", "Ann - marks"}
    assert labels(grid["Bo"]) == labels(tiers["Bo"])
    assert errors(grid["Ann - words"], true[6:12] + true[18:]).max() < 0.06
    assert errors(words["day_1/talk"], true).max() < 0.06


def test_a_long_recording(long, corpus, align):
    waveform, true = long
    put(corpus, "a", waveform, " ".join(labels(true)))
    result, words = align()
    assert result.seconds > 120
    assert (result.utterances, result.flagged) == (1, ())
    assert np.mean(errors(words["a"], true) < 0.05) > 0.97


def test_a_long_transcript_that_strays_is_followed_again(long, corpus, align):
    waveform, true = long
    unsaid = [Interval(0, 0, word) for word in np.random.default_rng(0).choice([*LEXICON], 300)]
    text = [*true[20:100], *unsaid, *true[100:200], *true[250:]]
    put(corpus, "a", waveform, " ".join(labels(text)))
    result, words = align()
    assert labels(words["a"]) == labels(text)
    assert np.mean(errors(words["a"], text)[[word.end > 0 for word in text]] < 0.05) > 0.9
    assert "words are not in the audio" in result.flagged[0].problem


def test_the_place_where_a_long_transcript_strays_is_named(long, corpus, align):
    waveform, true = long
    put(corpus, "a", waveform, " ".join(labels(true[:100] + true[130:])))
    problem = align()[0].flagged[0].problem
    first, last = (60 * int(t[2:4]) + int(t[5:]) for t in problem.split() if t.startswith("0:"))
    assert true[100].start - 15 < first <= true[101].start
    assert true[128].end <= last < true[129].end + 15


def test_training_on_one_long_recording(long, synthetic, corpus, align, tmp_path):
    waveform, true = long
    put(corpus, "a", waveform, " ".join(labels(true)))
    info = dhmm.train(corpus, tmp_path / "m", lexicon=synthetic.lexicon, recipe="mono", workers=1)
    assert info.utterances > 4
    assert not info.skipped
    assert np.mean(errors(align(tmp_path / "m")[1]["a"], true) < 0.06) > 0.9


def test_training_passes_over_an_untranscribed_opening(
    long, synthetic, corpus, align, tmp_path, monkeypatch
):
    """To save time, the seeds from both ends and those after shorter openings are not tried."""
    waveform, true = long
    text = [word for word in true if 15 < word.start < true[-1].end - 15]
    put(corpus, "a", waveform, " ".join(labels(text)))
    seeded, seeds = long_recordings._seeded, long_recordings._seeds

    def only_after_an_opening(blank, frames, *rest):
        return seeded(blank, frames, *rest) if len(frames) < len(waveform) / RATE * 99 else None

    monkeypatch.setattr(long_recordings, "_PREAMBLES", (15,))
    monkeypatch.setattr(long_recordings, "_seeded", only_after_an_opening)
    monkeypatch.setattr(long_recordings, "_seeds", lambda *given: filter(None, seeds(*given)))
    info = dhmm.train(corpus, tmp_path / "m", lexicon=synthetic.lexicon, recipe="mono", workers=1)
    assert info.utterances > 4
    assert np.mean(errors(align(tmp_path / "m")[1]["a"], text) < 0.06) > 0.9


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "transcript"), ("", "empty"), ("eins zwei", "knows no word.*eins")],
)
def test_nothing_to_align(speech, corpus, align, text, message):
    put(corpus, "a", speech[0].waveform, text)
    with pytest.raises(dhmm.InputError, match=f"(?s){message}"):
        align()


@pytest.mark.parametrize("samples", [1600, RATE, 70 * RATE])
def test_audio_without_speech_is_flagged(corpus, align, samples):
    put(corpus, "a", np.random.default_rng(0).normal(0, 1e-3, samples), "one")
    result, words = align()
    assert len(result.flagged) == 1
    assert np.isfinite(words["a"][0][:2]).all()


def test_another_job_does_not_overwrite(model, synthetic, corpus, align, tmp_path):
    shutil.copytree(synthetic.test, corpus, dirs_exist_ok=True)
    before = align()[1]
    with pytest.raises(dhmm.InputError, match="overwrite"):
        dhmm.align(model, synthetic.train, tmp_path / "out", workers=1)
    assert align()[1] == before


def test_corrections_are_not_lost(speech, corpus, align, tmp_path):
    first, _, *rest = labels(speech[0].words)
    put(corpus, "a", speech[0].waveform, " ".join(["uno", "dos", *rest]))
    assert set(align()[0].unknown) == {"uno", "dos"}
    listed, grid = tmp_path / "out" / "unknown_words.txt", tmp_path / "out" / "a.TextGrid"
    listed.write_text(entry := f"uno {' '.join(LEXICON[first])}\n")
    assert set(align(lexicon=listed)[0].unknown) == {"dos"}
    assert listed.read_text() == f"{entry}# dos\n"
    grid.write_text(edited := grid.read_text().replace("dos", "tres"))
    with pytest.raises(dhmm.InputError, match=r"undo the changes made to a\.TextGrid"):
        align()
    assert grid.read_text() == edited
    align(overwrite=True)
    assert grid.read_text() != edited


@pytest.mark.filterwarnings("ignore:.*pronounced from their spelling")
def test_librispeech_trains_with_cmudict_and_aligns(data, corpus, align, tmp_path):
    for speaker in sorted((data / "librispeech" / "train-clean-5").iterdir())[:2]:
        shutil.copytree(speaker, corpus / speaker.name)
    lexicon = data / "cmudict" / "cmudict.dict"
    info = dhmm.train(corpus, tmp_path / "m", lexicon=lexicon, recipe="mono", workers=1)
    result, _ = align(tmp_path / "m")
    assert info.missing_words
    assert (result.utterances, result.flagged, result.unknown) == (info.utterances, (), {})


def test_auto_keeps_monophones_and_aligns_with_skips(synthetic, tmp_path):
    dhmm.train(synthetic.train, tmp_path / "m", lexicon=synthetic.lexicon, workers=1)
    assert "boundary_model" in load_model(tmp_path / "m").parts
    dhmm.align(tmp_path / "m", synthetic.test, tmp_path / "out", workers=1)
    words = read_ctm(tmp_path / "out" / "words.ctm")
    wrong = [errors(found, synthetic.words[Path(name).name]) for name, found in words.items()]
    assert np.concatenate(wrong).mean() < 0.02
    for phones in read_ctm(tmp_path / "out" / "phones.ctm").values():
        assert all(each.end - each.start > 0.098 for each in phones[1:-1] if each.label == "sil")
        assert all(a.end == pytest.approx(b.start) for a, b in pairwise(phones))
