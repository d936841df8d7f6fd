"""Transcripts as people have them, through the commands."""

import json
from pathlib import Path

import numpy as np
import pympi
import pysubs2
import pytest
import soundfile
from praatio import textgrid

import dhmm
from dhmm.corpus.reading import read_corpus
from dhmm.corpus.synthesis import LEXICON, synthesise
from dhmm.formats.intervals import Interval
from dhmm.formats.lexicon import read_lexicon
from dhmm.formats.textgrid import read_textgrid, textgrid_text
from dhmm.formats.transcripts.subtitles import Cue, srt_text
from dhmm.models.storage import load_model

RATE = 16_000
NEAR = 0.06  # seconds


class Talk:
    """Six words from each of two voices, in ``tmp_path/in/talk.wav``."""

    def __init__(self, speech, model, folder):
        self.model, self.folder, self.out = model, folder / "in", folder / "out"
        self.folder.mkdir()
        self.first, self.second = speech
        self.middle = len(self.first.waveform) / RATE
        self.end = self.middle + len(self.second.waveform) / RATE
        later = (Interval(a + self.middle, b + self.middle, x) for a, b, x, _ in self.second.words)
        self.words = [*self.first.words, *later]
        self.said = [word.label for word in self.words]
        self.turns = [
            Interval(0, self.middle, self.first.text),
            Interval(self.middle, self.end, self.second.text),
        ]
        self.sound(np.concatenate([each.waveform for each in speech]))

    def sound(self, waveform):
        soundfile.write(self.folder / "talk.wav", waveform, RATE)

    def write(self, extension, text):
        (self.folder / f"talk.{extension}").write_text(text, encoding="utf-8")

    def lexicon(self, entries):
        """Each word is said as the digit that it is paired with."""
        path = self.folder.parent / "lexicon.txt"
        lines = (f"{word} {' '.join(LEXICON.get(like, [like]))}\n" for word, like in entries)
        path.write_text("".join(lines), encoding="utf-8")
        return path

    def align(self, **options):
        self.result = dhmm.align(self.model, self.folder, self.out, workers=1, **options)
        return read_textgrid(self.out / "talk.TextGrid")

    def error(self, found, rows=slice(None)):
        pairs = zip(found, self.words[rows], strict=True)
        return max(np.abs(np.subtract(a[:2], b[:2])).max() for a, b in pairs)


@pytest.fixture(scope="module")
def speech():
    return list(synthesise([20, 21], 1, words=(6, 6)))


@pytest.fixture
def talk(speech, model, tmp_path):
    return Talk(speech, model, tmp_path)


def labels(intervals):
    return [each.label for each in intervals]


@pytest.mark.parametrize(
    ("listed", "written", "words"),
    [
        ("<ilaY bayti qara>", "<ilaY bayti qara>,", ["<ilaY", "bayti", "qara>,"]),
        ("她 你的 深色", "她你的深色。", ["她", "你的", "深色。"]),
        ("她 suit 深色", "「她SUIT深色」", ["「她", "SUIT", "深色」"]),
        ("iki ışık ılık", "İki Işık ILIK", ["İki", "Işık", "ILIK"]),
    ],
)
def test_listed_words_are_found(talk, listed, written, words):
    talk.write("txt", " ".join([written, *talk.said[3:]]))
    found = talk.align(lexicon=talk.lexicon(zip(listed.split(), talk.said, strict=False)))["words"]
    assert labels(found[:3]) == words
    assert talk.error(found) < NEAR
    assert (talk.result.unknown, talk.result.guessed) == ({}, {})


def test_elided_words_are_said_as_their_parts(talk):
    talk.write("txt", " ".join(["C'est-à", *talk.said[3:]]))
    grid = talk.align(lexicon=talk.lexicon(zip(["c'", "est", "à"], talk.said, strict=False)))
    assert grid["words"][0].label == "C'est-à"
    assert labels(grid["phones"]) == [phone for word in talk.said for phone in LEXICON[word]]


def test_numbers_get_their_phones_and_keep_their_spelling(talk):
    digit = {
        name: str(n)
        for n, name in enumerate(
            ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
        )
    }
    written = ["".join(digit[word] for word in talk.said[:3]), *(digit[w] for w in talk.said[3:])]
    talk.write("txt", " ".join(written))
    grid = talk.align()
    assert labels(grid["words"]) == written
    assert labels(grid["phones"]) == [phone for word in talk.said for phone in LEXICON[word]]
    assert set(talk.result.numbers) == set(written)


def test_a_silent_word_labels_its_pause(talk):
    talk.write("txt", f"{talk.first.text} {{BR}} {talk.second.text}")
    before, breath, after = talk.align(lexicon=talk.lexicon([("{BR}", "sil")]))["words"][5:8]
    assert breath[:3] == (before.end, after.start, "{BR}")


def test_speakers_noises_and_fragments(talk):
    talk.write("txt", f"A: {talk.first.text}. (laughs)\nB: Si- {talk.second.text}\n")
    grid = talk.align()
    assert labels(grid["A - words"])[-1] == "(laughs)" and grid["B - words"][0].label == "Si-"
    assert labels(grid["A - phones"])[-1] == "spn" == grid["B - phones"][0].label
    assert talk.error([*grid["A - words"][:6], *grid["B - words"][1:]]) < NEAR
    assert grid["A - words"][-1].end <= talk.words[6].start
    assert grid["B - words"][0].start >= talk.words[5].end
    assert (talk.result.utterances, talk.result.unknown) == (2, {})
    checked = dhmm.check(talk.folder, workers=1)
    guesses = {each.name: each.detail for each in checked.guesses}
    assert (checked.speakers, guesses["(laughs)"]) == (2, "a noise")
    assert "Si-" in guesses and "not words: A, B" in str(checked)
    assert checked.lines[1].detail.startswith(f"<fragment> | {talk.said[6]} | ")
    assert checked.lines[1].name.endswith("talk.txt, line 2 (speaker B)")


def test_five_columns(talk):
    talk.write("txt", "".join(f"AB\tAnn Brown\t{a}\t{b}\t{x}\n" for a, b, x, _ in talk.turns))
    for named in (talk.folder, talk.folder / "talk.txt"):
        found = [
            (u.speaker, u.start, u.end, " ".join(u.words)) for u in read_corpus(named).utterances
        ]
        assert found == [("Ann_Brown", *turn[:3]) for turn in talk.turns]
    assert talk.error(talk.align()["words"]) < NEAR


def test_subtitles_that_are_late_and_cut_through_words(talk):
    parts = [talk.words[:4], talk.words[4:9], talk.words[9:]]
    cues = [Cue(p[0].start + 0.7, p[-1].end + 0.7, " ".join(labels(p))) for p in parts]
    talk.write("en.srt", srt_text(cues))
    assert [each.start for each in read_corpus(talk.folder).utterances] == pytest.approx(
        [cue.start for cue in cues], abs=1e-3
    )
    assert talk.error(talk.align()["words"]) < NEAR
    assert talk.result.utterances == 3


def test_a_subtitle_that_was_not_said_is_kept_and_doubted(talk):
    first, second = (Cue(*turn[:3]) for turn in talk.turns)
    talk.write("srt", srt_text([first, Cue(talk.middle, talk.middle + 0.1, "seven seven"), second]))
    talk.align()
    assert not talk.result.skipped
    assert [each.utterance for each in talk.result.flagged] == ["talk-text-0002"]


def test_codes_and_translations_are_kept_and_not_aligned(talk):
    whole = Interval(0, talk.end, " ".join(talk.said))
    tiers = {"MA1": [whole], "xds@MA1": [whole._replace(label="A")]}
    tiers |= {"ft@MA1": [whole._replace(label="un deux")], "tones": [Interval(1, 1, "H*")]}
    talk.write("TextGrid", textgrid_text(tiers, talk.end, points={"tones"}))
    assert talk.error(talk.align()["words"]) < NEAR
    grid = textgrid.openTextgrid(str(talk.out / "talk.TextGrid"), includeEmptyIntervals=False)
    assert [name for name in grid.tierNames if name != "marks"] == ["words", "phones", *tiers]
    assert [tuple(each) for each in grid.getTier("tones").entries] == [(1.0, "H*")]
    assert "xds@MA1" in talk.result.guesses[0]
    assert read_corpus(talk.folder, tier="FT@*").utterances[0].words == ("un", "deux")
    with pytest.raises(dhmm.InputError, match=r"(?s)no tier 'MA2'.*'MA1'"):
        read_corpus(talk.folder, tier="MA2")
    with pytest.raises(dhmm.InputError, match="no file has the tier 'MA2'"):
        read_corpus(talk.folder, tier=["MA1", "MA2"])


def test_the_transcription_among_an_elan_files_tiers(talk):
    made = pympi.Eaf()
    made.add_linguistic_type("note", "Symbolic_Association", timealignable=False)
    made.add_tier("ref@Ann")
    made.add_annotation("ref@Ann", 0, int(1000 * talk.end), "talk.001")
    for name, text in (("sw@Ann", "moja"), ("tx@Ann", " ".join(talk.said))):
        made.add_tier(name, "note", parent="ref@Ann")
        made.add_ref_annotation(name, "ref@Ann", 5, text)
    made.to_file(str(talk.folder / "talk.eaf"))
    assert [each.speaker for each in read_corpus(talk.folder).utterances] == ["Ann"]
    assert talk.error(talk.align(format="eaf")["words"]) < NEAR
    back = pympi.Eaf(str(talk.out / "talk.eaf"))
    assert back.get_parameters_for_tier("sw@Ann")["PARENT_REF"] == "ref@Ann"
    assert [each[2] for each in back.get_annotation_data_for_tier("words")] == talk.said


def test_a_grid_cut_from_a_longer_one(talk):
    turns = [Interval(a + 100, b + 100, x) for a, b, x, _ in talk.turns]
    grid = textgrid.Textgrid(100, 100 + talk.end)
    grid.addTier(textgrid.IntervalTier("Ann", [each[:3] for each in turns], 100, 100 + talk.end))
    grid.save(str(talk.folder / "talk.TextGrid"), "long_textgrid", includeBlankSpaces=True)
    found = talk.align()
    assert talk.error(found["words"]) < NEAR and found["Ann"][0].start == 0
    talk.sound(talk.first.waveform)
    with pytest.raises(dhmm.InputError, match="as if cut from a longer one"):
        read_corpus(talk.folder)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_each_speaker_is_aligned_on_their_own_channel(talk, order):
    late = np.pad(talk.second.waveform, (RATE, 0))
    sound = np.random.default_rng(0).normal(0, 1e-3, (max(len(late), len(talk.first.waveform)), 2))
    for channel, voice in zip(order, (talk.first.waveform, 0.3 * late), strict=True):
        sound[: len(voice), channel] += voice
    talk.sound(sound)
    tiers = {"Zoe": talk.turns[:1], "Bob": [Interval(1, len(late) / RATE, talk.second.text)]}
    talk.write("TextGrid", textgrid_text(tiers, len(sound) / RATE))
    assert tuple(each.channel for each in read_corpus(talk.folder).utterances) == order
    grid = talk.align()
    assert talk.error(grid["Zoe - words"], slice(6)) < NEAR and not talk.result.flagged
    assert {each.channel for each in read_corpus(talk.folder, channel=1).utterances} == {1}
    assert [each.channel for each in read_corpus(talk.folder, tier="Bob").utterances] == [order[1]]
    talk.write("TextGrid", textgrid_text({"both": tiers["Bob"]}, len(sound) / RATE))
    assert read_corpus(talk.folder).utterances[0].channel is None


@pytest.mark.parametrize("gain", [0.0, 0.7])
def test_channels_that_hold_the_same_or_nothing_are_mixed(talk, gain):
    waveform = np.concatenate([talk.first.waveform, 0.2 * talk.second.waveform])
    talk.sound(np.column_stack([waveform, gain * waveform]))
    talk.write("TextGrid", textgrid_text({"Zoe": talk.turns[:1], "Bob": talk.turns[1:]}, talk.end))
    assert {each.channel for each in read_corpus(talk.folder).utterances} <= {None, 0}


def test_scoring_reads_words_alike(tmp_path):
    (tmp_path / "said").write_text("u1 İki Işık (laughs) il- ilik\n", encoding="utf-8")
    (tmp_path / "heard").write_text("u1 iki ışık ilik\n", encoding="utf-8")
    assert dhmm.score(tmp_path / "said", tmp_path / "heard").error_rate == 0


def test_a_festival_voice(talk):
    for name in ("wav", "lab", "etc"):
        (talk.folder / name).mkdir()
    (talk.folder / "talk.wav").rename(talk.folder / "wav" / "a1.wav")
    (talk.folder / "lab" / "a1.lab").write_text("#\n0.2 125 pau\n0.3 125 n\n0.4 125 ow\n")
    (talk.folder / "etc" / "txt.done.data").write_text('( a1 "No." )\n')
    [whole] = read_corpus(talk.folder).utterances
    assert (whole.words, whole.phones[1]) == (("No.",), Interval(0.2, 0.3, "n"))
    assert read_corpus(talk.folder / "etc" / "txt.done.data").utterances[0].words == ("No.",)


def test_other_json_beside_audio_is_no_transcript(talk):
    talk.write("json", '{"microphone": "left"}')
    assert read_corpus(talk.folder).layout == "audio without transcripts"
    talk.write("json", '{"segments": [{"start": 0, "end": 99, "text": " no"}]}')
    assert read_corpus(talk.folder / "talk.json").utterances[0].end == pytest.approx(talk.end)


@pytest.mark.parametrize(("cues", "edges"), [("line", [0, 8, 12]), ("sentence", [0, 3, 12])])
def test_formats_and_labelled_pauses(talk, cues, edges):
    said = list(talk.said)
    said[2:4] = f"{said[2]}!", said[3].title()
    said[7] += " …,"
    talk.write("txt", f"{' '.join(said[:8])}\n{' '.join(said[8:])}")
    grid = talk.align(format=["srt,vtt", "json"], cues=cues, pause_label="<p>")
    assert labels(grid["words"])[0] == labels(grid["phones"])[-1] == "<p>"
    for extension in ("srt", "vtt"):
        events = pysubs2.load(str(talk.out / f"talk.{extension}"))
        for event, first, stop in zip(events, edges, edges[1:], strict=False):
            assert event.text == " ".join(said[first:stop])
            true = talk.words[first].start, talk.words[stop - 1].end
            assert (event.start / 1000, event.end / 1000) == pytest.approx(true, abs=NEAR)
        assert len(events) == 2
    [utterance] = json.loads((talk.out / "talk.json").read_text(encoding="utf-8"))["utterances"]
    assert talk.error([(word["start"], word["end"]) for word in utterance["words"]]) < NEAR
    with pytest.raises(dhmm.InputError, match="no format 'doc'"):
        talk.align(format="doc")


def test_words_beside_an_unknown_one_keep_their_phones(talk):
    talk.write("txt", " ".join([*talk.said[1:3], "<unk>", *talk.said[4:]]))
    grid = talk.align()
    assert talk.error(grid["words"][3:], slice(4, None)) < NEAR
    said = [phone for word in [*talk.said[1:3], *talk.said[4:]] for phone in LEXICON[word]]
    assert [phone for phone in labels(grid["phones"]) if phone != "spn"] == said


def test_music_round_speech_does_no_harm(talk):
    time = np.arange(RATE // 2) / RATE
    chord = sum(
        np.sin(2 * np.pi * f * time) / f for f in np.outer([131, 330, 392], range(1, 9)).ravel()
    )
    music = np.tile(5 * chord * np.exp(-3 * time), 20)
    talk.sound(np.concatenate([music, talk.first.waveform, music]))
    talk.write("txt", talk.first.text)
    found = [(start - 10, end - 10) for start, end, *_ in talk.align()["words"]]
    assert talk.error(found, slice(6)) < NEAR


def test_marks_that_are_letters_are_named_or_reported(talk):
    talk.write("txt", "İki ka' ka ken: t͡saː Işık")
    options = {"units": "letters", "recipe": "mono", "workers": 1}
    with pytest.warns(dhmm.DhmmWarning) as caught:
        dhmm.train(talk.folder, talk.out / "plain", **options)
    assert any("' (in ka'), : (in ken:)" in str(each.message) for each in caught)
    with pytest.warns(dhmm.DhmmWarning, match="too little to train.*dhmm adapt"):
        dhmm.train(talk.folder, talk.out / "named", letters="':", **options)
    assert "too little to train" in str(dhmm.check(talk.folder, workers=1))
    lexicon = load_model(talk.out / "named").lexicon
    said = {entry.word: " ".join(entry.phones) for entry in lexicon.entries()}
    assert [said[word] for word in ("İki", "Işık", "ka'", "ka", "ken:", "t͡saː")] == [
        *("i k i", "ı ş ı k", "k a '", "k a", "k e n :", "t͡s aː")
    ]


@pytest.mark.parametrize("title", ["My English lexicon, version 1.2", "Word list\nSaved in March"])
def test_a_title_above_a_lexicon_is_no_word(talk, title):
    path = Path(talk.lexicon((word, word) for word in LEXICON))
    clean = read_lexicon(path)
    path.write_text(f"{title}\n{path.read_text()}")
    with pytest.warns(dhmm.DhmmWarning, match="line 1: .* is taken for a title"):
        assert read_lexicon(path) == clean
