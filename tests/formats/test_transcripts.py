"""The readers of transcripts, and the writers as other libraries read them back."""

import codecs
import html
import json

import pympi
import pysubs2
import pytest
import webvtt
from hypothesis import given, settings
from hypothesis import strategies as st
from praatio import textgrid

from dhmm.errors import InputError
from dhmm.formats.festival_labels import is_festival, parse_festival
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.textgrid import textgrid_text
from dhmm.formats.tiers import Tier
from dhmm.formats.transcripts.elan import elan_text
from dhmm.formats.transcripts.reading import parse_annotation, read_annotation
from dhmm.formats.transcripts.subtitles import Cue, srt_text, vtt_text

SAID = {"Ann": [(0.5, 1.25, "Café at 9, yes?")], "Bob": [(1.5, 63.0, "No [laughs] 42")]}
EAF = """<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT FORMAT="3.0" VERSION="3.0" AUTHOR="" DATE="2020-01-01T00:00:00Z">
<HEADER MEDIA_FILE="" TIME_UNITS="milliseconds"/>
<TIME_ORDER>
<TIME_SLOT TIME_SLOT_ID="ts1" TIME_VALUE="500"/><TIME_SLOT TIME_SLOT_ID="ts2" TIME_VALUE="1250"/>
<TIME_SLOT TIME_SLOT_ID="ts3" TIME_VALUE="1500"/><TIME_SLOT TIME_SLOT_ID="ts4" TIME_VALUE="63000"/>
</TIME_ORDER>
<TIER TIER_ID="Ann" LINGUISTIC_TYPE_REF="t"><ANNOTATION>
<ALIGNABLE_ANNOTATION ANNOTATION_ID="a1" TIME_SLOT_REF1="ts1" TIME_SLOT_REF2="ts2">
<ANNOTATION_VALUE>Café at 9, yes?</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<TIER TIER_ID="Bob" LINGUISTIC_TYPE_REF="t"><ANNOTATION>
<ALIGNABLE_ANNOTATION ANNOTATION_ID="a2" TIME_SLOT_REF1="ts3" TIME_SLOT_REF2="ts4">
<ANNOTATION_VALUE>No [laughs] 42</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<LINGUISTIC_TYPE LINGUISTIC_TYPE_ID="t" TIME_ALIGNABLE="true"/>
</ANNOTATION_DOCUMENT>
"""
SAMPLES = {
    "a.eaf": EAF,
    "a.srt": "1\n00:00:00,500 --> 00:00:01,250\n{\\an8}Ann: <i>Café</i> at 9, yes?\n\n"
    "2\n00:00:01,500 --> 00:01:03,000\nBob: No [laughs] 42\n",
    "a.vtt": "WEBVTT - talk\n\nNOTE by hand\nin May\n\nfirst\n00:00.500 --> 00:01.250 line:0\n"
    "<v Ann>Caf&#233; at 9,\nyes?</v>\n\n00:01.500 --> 00:01:03.000\n<v.loud Bob>No [laughs]\n42\n",
    "a.cha": "@UTF8\n@Begin\n*Ann:\tCafé at 9 ,\n\tyes ? \x15500_1250\x15\n"
    "*Bob:\tNo &=laughs 42 \x151500_63000\x15\n@End\n",
    "a.txt": "A\tAnn\t0.5\t1.25\tCafé at 9, yes?\nB\tBob\t1.5\t63\tNo [laughs] 42\n",
    "excel.txt": 'Id;Name;From;To;Text\nA;Ann;0,5;1,25;"Café at 9, yes?"\n;;;;\n'
    "B;Bob;1,5;1:03;No [laughs] 42\n",
    "a.json": json.dumps(
        {
            "segments": [
                {"speaker": name, "start": start, "end": end, "text": f" {text}"}
                for name, [(start, end, text)] in SAID.items()
            ]
        },
        indent=1,
    ),
    "a.TextGrid": textgrid_text({name: [Interval(*row)] for name, [row] in SAID.items()}, 63),
}
SAVED = {
    "clean": str.encode,
    "windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "decomposed": lambda text: text.replace("é", "e\u0301").encode(),
    "blank lines": lambda text: f"\n\n{text}\n\n".encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}
ODD = [
    "<script>&amp;",
    "<cough> a-->b",
    "{\\an8}x\\Ny",
    '=1+"1"',
    "00:00:01,000 00:00:02,000",
    "好😀",
]


def spoken(annotation):
    tiers = (tier for tier in annotation.tiers if not tier.parent)
    return {t.name: [each[:3] for each in (t.speech or t.labels).intervals] for t in tiers}


def texts(text, name):
    return [row[2] for rows in spoken(parse_annotation(text, name)).values() for row in rows]


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("name", SAMPLES)
def test_every_way_of_saving_gives_the_clean_result(tmp_path, name):
    for way, save in SAVED.items():
        (tmp_path / name).write_bytes(save(SAMPLES[name]))
        assert spoken(read_annotation(str(tmp_path / name))) == SAID, way


@pytest.mark.parametrize("name", SAMPLES)
def test_the_content_decides_where_the_extension_does_not(name):
    assert spoken(parse_annotation(SAMPLES[name], "saved.txt")) == SAID


@settings(max_examples=400)
@given(st.sampled_from(sorted(SAMPLES)), st.data())
def test_a_damaged_file_is_read_or_refused_by_name(name, data):
    text = SAMPLES[name]
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        new = data.draw(st.text('09-:,.\t\n "<>/&{[*%@é²\x15', max_size=3))
        text = text[:start] + new + text[start + data.draw(st.integers(0, 30)) :]
    try:
        annotation = parse_annotation(text, name)
    except InputError as error:
        assert error.where.startswith(name) and error.remedy
    else:
        assert all(isinstance(row[2], str) for rows in spoken(annotation).values() for row in rows)


@pytest.mark.parametrize(
    "declaration",
    [
        '<!DOCTYPE a [<!ENTITY x "ha"><!ENTITY y "&x;&x;&x;">]>',
        '<!DOCTYPE a [<!ENTITY y SYSTEM "{secret}">]>',
        '<!DOCTYPE a SYSTEM "{secret}">',
        "",
    ],
)
def test_entities_are_never_expanded(tmp_path, declaration):
    (tmp_path / "secret").write_text("secret")
    declaration = declaration.format(secret=(tmp_path / "secret").as_uri())
    text = EAF.replace("?>\n", f"?>\n{declaration}", 1).replace("Café", "&y;")
    with pytest.raises(InputError, match=r"a\.eaf, line \d+: .*entit"):
        parse_annotation(text, "a.eaf")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.srt", "00:01:03,000", "00:01:0x", "line 6: the times"),
        ("a.txt", "1.5\t", "1.5x\t", "line 2: .* has no start and end"),
        ("a.txt", "0.5\t", "N/A\t", "line 1: .* has no start and end"),
        ("a.cha", "*Bob:", "Bob:", "line 5: .* is not CHAT"),
        ("a.json", '"end": 63.0', '"stop": 63.0', "segment 2 lacks"),
        ("a.eaf", ' TIME_VALUE="1500"', "", "line 12: .* has no time"),
    ],
)
def test_the_cause_is_named(name, old, new, message):
    with pytest.raises(InputError, match=message):
        parse_annotation(SAMPLES[name].replace(old, new), name)


@pytest.mark.parametrize(
    "text",
    [
        "talk 1 ann 0.40 1.58 she had your dark suit\ntalk 1 ann 1.58 3.30 in greasy wash water",
        "0:00\nshe had your dark suit\n0:04\nin greasy wash water",
        "she|0.40|0.66\nhad|0.66|0.91",
        "AB Ann Brown 0.4 1.58 She had your dark suit",
        "0.125 0.25 0.5 0.75 1.5",
    ],
)
def test_times_are_never_taken_for_words(text):
    with pytest.raises(InputError, match="mostly times and numbers"):
        parse_annotation(text, "a.txt")


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3 4\n5 6 7 8",
        "1, 2, 3, go",
        "3.14",
        "It rose from 1.5 to 2.5 by 10:30.\nNote: that is all.",
        "ken: ka\nka: ken",
        "JESUS SAID: follow me",
        "John 3:16\nFor God so loved the world\nJohn 3:17\nFor God sent not his Son",
        "Chapter One: The Storm\nIt rained.\nHe wrote: come home.",
    ],
)
def test_prose_is_prose(text):
    lines = parse_annotation(text, "a.txt").lines
    assert [(line.speaker, line.text) for line in lines] == [(None, x) for x in text.split("\n")]


@pytest.mark.parametrize(
    ("text", "speakers"),
    [
        ("A: yes", ["A"]),
        (
            "Ann Lee: yes\nand so\nBob:no\nAnn Lee: so\nLook: there",
            ["Ann Lee", None, None, "Ann Lee", None],
        ),
        ("Ann: yes\nBob: no", ["Ann", "Bob"]),
        ("[00:00:03] Speaker 1: yes\nspeaker 2 (0:05): no", ["Speaker 1", "speaker 2"]),
        ("Интервьюер: да\nМария: нет", ["Интервьюер", "Мария"]),
        ("甲：好\n乙：好", ["甲", "乙"]),
    ],
)
def test_speakers_at_the_starts_of_lines(text, speakers):
    assert [line.speaker for line in parse_annotation(text, "a.txt").lines] == speakers


@pytest.mark.parametrize("form", ["{}  0:0{}", "{}\t00:00:0{}", "{} (00:0{})"])
def test_a_name_and_a_time_above_a_turn_are_not_words(form):
    text = f"{form.format('Ann Lee', 1)}\nGood morning.\n\n{form.format('Speaker 2', 4)}\nHello."
    lines = [(line.speaker, line.text) for line in parse_annotation(text, "a.txt").lines]
    assert lines == [("Ann Lee", ""), (None, "Good morning."), ("Speaker 2", ""), (None, "Hello.")]


def test_what_whisper_prints_is_read_as_subtitles():
    text = "[00:00.500 --> 00:01.250]  42\n[00:01.500 --> 01:00:03.000]  No [laughs]\n"
    annotation = parse_annotation(text, "a.txt")
    assert annotation.is_rough
    assert list(spoken(annotation).values()) == [[(0.5, 1.25, "42"), (1.5, 3603, "No [laughs]")]]


def test_columns_as_spreadsheets_and_typists_write_them():
    text = "A\tAnn\t5E-01\t１.２５\tyes\na\tANN.\t2\t3\tno\n"
    assert spoken(parse_annotation(text, "a.txt")) == {"Ann": [(0.5, 1.25, "yes"), (2, 3, "no")]}


def test_chat_keeps_what_was_said():
    line = "*CHI:\t<I want> [/] I &+w &-um (be)cause 0is (.) xxx wug@n ice+cream [: glace] +..."
    annotation = parse_annotation(f"@Begin\n{line}\n%mor:\tpro|I\n@End", "a.cha")
    assert annotation.lines == ((2, "CHI", "I want I w- um cause [xxx] wug ice-cream"),)


def test_other_recognisers_json():
    cpp = {"transcription": [{"offsets": {"from": 500, "to": 1250}, "text": " yes"}]}
    pipeline = {"text": " yes", "chunks": [{"timestamp": [0.5, 1.25], "text": " yes"}]}
    for content in (cpp, pipeline):
        assert spoken(parse_annotation(json.dumps(content), "a.json")) == {
            "text": [(0.5, 1.25, "yes")]
        }


def test_rolling_captions_are_read_once():
    cues = ["one<00:00:01.000><c> two</c>", "one two", "one two\nthree<00:00:05.000><c> four</c>"]
    text = "".join(f"\n00:0{n}.000 --> 00:0{n}.900\n{cue}\n" for n, cue in enumerate(cues))
    assert texts(f"WEBVTT\n{text}", "a.vtt") == ["one two", "three four"]


def test_festival_labels():
    text = "separator ;\nnfields 1\n#\n  0.2 125 pau\n0.35\t125\tsh ; stress 0 ;\n"
    assert is_festival(text) and is_festival("0.2 125 pau\n0.35 125 sh\n")
    assert not is_festival("0.2 0.35 sh\n0.35 0.5 iy\n")
    assert parse_festival(text, "a.lab").intervals == (
        Interval(0, 0.2, "pau"),
        Interval(0.2, 0.35, "sh"),
    )


def tier(name, labels):
    return Tier(
        name, Labels.of("", ((None, Interval(n, n + 0.5, x)) for n, x in enumerate(labels)))
    )


def test_subtitles_are_read_back_by_others(tmp_path):
    cues = [Cue(3600 + n, 3600.5 + n, text) for n, text in enumerate(ODD)]
    events = pysubs2.SSAFile.from_string(srt_text(cues), "srt")
    assert [(e.start / 1000, e.end / 1000) for e in events] == [cue[:2] for cue in cues]
    assert [e.text.replace("\u2060", "") for e in events] == ODD
    captions = webvtt.from_string(vtt_text([cue._replace(speaker="Ann") for cue in cues]))
    assert [(c.start_in_seconds, c.voice) for c in captions] == [(cue.start, "Ann") for cue in cues]
    assert [html.unescape(caption.text) for caption in captions] == ODD


def test_elan_is_read_back_by_another(tmp_path):
    (tmp_path / "a.eaf").write_text(elan_text([tier('<"A">', ODD)], "a.wav"), encoding="utf-8")
    found = pympi.Eaf(str(tmp_path / "a.eaf")).get_annotation_data_for_tier('<"A">')
    assert found == [(1000 * n, 1000 * n + 500, text) for n, text in enumerate(ODD)]


def test_tiers_are_added_to_an_elan_file_that_another_wrote(tmp_path):
    made = pympi.Eaf()
    made.add_linguistic_type("note", "Symbolic_Association", timealignable=False)
    made.add_tier("Ann", part="Ann Lee")
    made.add_tier("ft", "note", parent="Ann")
    made.add_annotation("Ann", 500, 1250, "oui")
    made.add_ref_annotation("ft", "Ann", 600, "yes")
    made.to_file(str(tmp_path / "a.eaf"))
    text = (tmp_path / "a.eaf").read_text(encoding="utf-8")
    note = parse_annotation(text, "a.eaf").tiers[-1]
    assert (note.parent, note.labels.intervals) == ("Ann", (Interval(0.5, 1.25, "yes"),))
    (tmp_path / "b.eaf").write_text(elan_text([tier("words", ["oui"])], "", (text, "a.eaf")))
    back = pympi.Eaf(str(tmp_path / "b.eaf"))
    assert back.get_annotation_data_for_tier("words") == [(0, 500, "oui")]
    assert back.get_annotation_data_for_tier("ft") == [(500, 1250, "yes", "oui")]


def test_points_are_read_back_by_another(tmp_path):
    text = textgrid_text({"tones": [Interval(0.5, 0.5, "H*")]}, 1.0, points={"tones"})
    (tmp_path / "a.TextGrid").write_text(text)
    grid = textgrid.openTextgrid(str(tmp_path / "a.TextGrid"), includeEmptyIntervals=False)
    assert [tuple(each) for each in grid.getTier("tones").entries] == [(0.5, "H*")]


@settings(max_examples=150)
@given(st.lists(st.text("aé好1 <>&;-{}\\\"'/i,", min_size=1, max_size=12), min_size=1, max_size=3))
def test_no_character_is_lost_in_writing_and_reading(written):
    written = [" ".join(text.split()) for text in written if text.strip()] or ["a"]
    cues = [Cue(n, n + 0.5, text) for n, text in enumerate(written)]
    assert texts(srt_text(cues), "a.srt") == written
    assert texts(vtt_text(cues), "a.vtt") == written
    assert texts(elan_text([tier("A", written)], "a.wav"), "a.eaf") == written
