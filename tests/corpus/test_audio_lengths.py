"""All of a file is read, whatever length it states; if it cannot be, the user is told."""

import io
import subprocess
import uuid

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import dhmm
from dhmm import locations
from dhmm.corpus import sound_files
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.utterance import Utterance
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.sound import flac, mpeg, ogg
from dhmm.formats.sound.splicing import Spliced, Stream

RATE = 16000
#: Loud noise and then a quiet tone, so that the first frames are the largest.
SOUND = np.concatenate(
    [np.random.default_rng(0).uniform(-0.5, 0.5, RATE // 2), 0.3 * np.sin(np.arange(56000) / 9)]
)
SECONDS = len(SOUND) / RATE


def encoded(format, subtype=None, samples=SOUND, rate=RATE):
    content = io.BytesIO()
    soundfile.write(content, samples, rate, subtype, format=format)
    return content.getvalue()


@pytest.fixture(params=["local", "remote"])
def saved(request, tmp_path):
    def save(content, **fields):
        folder = tmp_path if request.param == "local" else "memory://lengths"
        location = locations.join(folder, f"{uuid.uuid4()}.wav")
        locations.write_bytes(location, content)
        return Utterance("a", location, "a", **fields)

    return save


@pytest.fixture
def ffmpeg(program, tmp_path):
    def convert(*options, piped=True):
        (tmp_path / "in.wav").write_bytes(encoded("WAV"))
        target = "-" if piped else tmp_path / "out"
        command = [program("ffmpeg"), "-v", "error", "-y", "-i", tmp_path / "in.wav"]
        done = subprocess.run([*command, *options, target], capture_output=True, check=True)
        return done.stdout if piped else target.read_bytes()

    return convert


def assert_whole(utterance, seconds, *, added=0.0):
    """``added`` is what an encoder may put round the sound."""
    info, samples = probe(utterance), load_audio(utterance, RATE)
    assert seconds <= info.duration <= seconds + added
    assert len(samples) == pytest.approx(info.duration * RATE, abs=1)
    assert samples[-RATE // 2 : -RATE // 4].std() == pytest.approx(0.3 / 2**0.5, rel=0.1)
    assert not info.is_cut_off and not info.has_unread_end
    late = Utterance("a", utterance.audio, "a", start=seconds - 1, end=seconds - 0.5)
    first = round(late.start * RATE)
    part = samples[first : first + RATE // 2]
    np.testing.assert_allclose(load_audio(late, RATE)[100:-100], part[100:-100], atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        "-ar 44100 -q:a 4 -f mp3",
        "-ar 8000 -ac 2 -q:a 0 -f mp3",
        "-b:a 32k -f mp3",
        "-f mp2",
        "-c:a libmp3lame -q:a 4 -f wav",
        "-f flac",
        "-c:a flac -f ogg",
        "-f wav",
    ],
)
def test_what_was_written_to_a_pipe_is_read_whole(saved, ffmpeg, options):
    content = ffmpeg(*options.split())
    if "-ac" in options:  # ffmpeg spreads the power over the two channels
        content = ffmpeg("-af", "pan=stereo|c0=c0|c1=c0", *options.split())
    assert_whole(saved(content), SECONDS, added=0.25)


@pytest.mark.parametrize(
    ("format", "subtype", "added"),
    [("MP3", None, 0.25), ("OGG", "VORBIS", 0), ("OGG", "OPUS", 0), ("FLAC", None, 0)],
)
def test_files_joined_end_to_end_are_read_whole(saved, format, subtype, added):
    one = encoded(format, subtype)
    assert_whole(saved(one + one), 2 * SECONDS, added=added)
    with pytest.raises(InputError, match="joined from parts of different sample rates"):
        probe(saved(one + encoded(format, subtype, rate=48000)))


def test_a_tag_between_mp3_frames_is_passed_over(saved):
    one = encoded("MP3")
    tag = b"ID3\x03\0\0\0\0\x40\0" + one[:3000].ljust(0x40 << 7)  # It holds frames, to mislead.
    assert_whole(saved(tag + one + tag + one), 2 * SECONDS, added=0.25)


@pytest.mark.parametrize("large", [False, True])
def test_a_flac_that_states_too_little_is_read_whole(saved, monkeypatch, large):
    if large:  # Only the end of a large remote file is looked at.
        monkeypatch.setattr(sound_files, "_REMOTE_BLOCK", 1000)
        monkeypatch.setattr(flac, "TAIL_BYTES", 10_000)
    content = bytearray(encoded("FLAC"))
    assert flac.ends_as_stated(bytes(content), bytes(content[-10_000:]))
    content[22:26] = (5000).to_bytes(4)
    assert_whole(saved(bytes(content)), SECONDS)


@pytest.mark.parametrize("subtype", ["GSM610", "G721_32", "NMS_ADPCM_32"])
def test_segments_of_codecs_that_cannot_seek(saved, subtype):
    assert_whole(saved(encoded("WAV", subtype)), SECONDS, added=0.05)


@pytest.mark.parametrize("format", ["WAV", "AIFF", "AU", "W64", "RF64", "NIST", "MP3", "OGG"])
def test_a_file_that_is_cut_off_says_so(saved, format):
    content = encoded(format)
    assert_whole(saved(content), SECONDS)
    cut = saved(content[: len(content) * 9 // 10])
    info = probe(cut)
    assert info.is_cut_off
    assert len(load_audio(cut, RATE)) == round(info.duration * RATE) < len(SOUND)


def test_a_cut_off_file_that_ffmpeg_reads_says_so(saved, ffmpeg):
    content = ffmpeg("-f", "webm", piped=False)
    assert_whole(saved(content), SECONDS, added=0.05)
    assert probe(saved(content[: len(content) // 2])).is_cut_off


def test_a_job_and_check_both_tell_of_partial_files(tmp_path):
    content = encoded("WAV")
    (tmp_path / "corpus").mkdir()
    files = {
        "cut.wav": content[:50_000],
        "unfinished.wav": content[:40] + (20_000).to_bytes(4, "little") + content[44:],
        "with notes.wav": content + b"LIST" + (5000).to_bytes(4, "little") + bytes(5000),
    }
    for name, each in files.items():
        (tmp_path / "corpus" / name).write_bytes(each)
    with pytest.warns(DhmmWarning, match=r"cut\.wav \(and 1 more\): .* not as long"):
        dhmm.features(tmp_path / "corpus", tmp_path / "store", workers=1)
    problems = dhmm.check(tmp_path / "corpus", workers=1).problems
    names = {each.summary: [case.name for case in each.cases] for each in problems}
    assert names["audio that is cut off"] == ["cut"]
    assert names["audio that goes on past its stated length"] == ["unfinished"]


SAMPLES = {format: encoded(format, samples=SOUND[:9000]) for format in ("MP3", "OGG", "FLAC")}


@given(st.sampled_from(sorted(SAMPLES)), st.integers(0, 12_000), st.binary(max_size=40))
def test_damage_anywhere_gives_streams_within_the_file(format, place, damage):
    content = SAMPLES[format][:place] + damage + SAMPLES[format][2 * place :]
    read = {"MP3": lambda c: mpeg.contents(c, "a"), "OGG": ogg.contents, "FLAC": flac.contents}
    for stream in read[format](content).streams:
        assert all(isinstance(each, bytes) or each.stop <= len(content) for each in stream.pieces)


@given(st.integers(0, 20), st.integers(0, 20))
def test_a_spliced_stream_reads_as_its_pieces_joined(start, size):
    pieces = (b"ab", range(7, 10), range(0), b"", range(1, 4))
    stream = Spliced(io.BytesIO(b"0123456789"), Stream(pieces, padding=3))
    stream.seek(start)
    assert stream.read(size) == b"ab789123\0\0\0"[start : start + size]
