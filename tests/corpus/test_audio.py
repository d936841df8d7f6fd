import os

import fsspec
import numpy as np
import pytest
import soundfile

from dhmm.corpus import audio, sound_files
from dhmm.corpus.audio import load_audio, probe
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats import limits


def chord(rate):
    time = np.arange(rate) / rate
    return np.hanning(rate) * (0.4 * np.sin(2000 * time) + 0.2 * np.sin(7000 * time))


def load(path, rate=16000, **fields):
    return load_audio(Utterance("a", str(path), "a", **fields), rate)


@pytest.mark.parametrize(
    ("name", "subtype", "rate", "tolerance"),
    [
        ("a.wav", "PCM_U8", 16000, 1e-2),
        ("a.wav", "PCM_16", 8000, 1e-3),
        ("a.wav", "PCM_24", 44100, 1e-3),
        ("a.wav", "PCM_32", 48000, 1e-3),
        ("a.wav", "FLOAT", 16000, 1e-6),
        ("a.wav", "DOUBLE", 22050, 1e-3),
        ("a.wav", "ULAW", 8000, 3e-2),
        ("a.flac", "PCM_16", 16000, 1e-4),
        ("a.nist", "PCM_16", 16000, 1e-4),
        ("a.aiff", "PCM_16", 16000, 1e-4),
        ("a.mp3", "MPEG_LAYER_III", 44100, 3e-2),
        ("a.ogg", "VORBIS", 44100, 3e-2),
    ],
)
def test_every_form_gives_the_same_samples(tmp_path, monkeypatch, name, subtype, rate, tolerance):
    monkeypatch.setattr(audio, "_BLOCK", 5000)
    soundfile.write(tmp_path / name, chord(rate), rate, subtype)
    path = (tmp_path / name).rename(tmp_path / "é x.WAV")  # the content decides, not the name
    np.testing.assert_allclose(load(path), chord(16000), atol=tolerance)
    segment = load(path, start=0.2, end=0.7)
    np.testing.assert_allclose(segment[200:-200], chord(16000)[3400:11000], atol=tolerance)


def test_channels_are_mixed_or_chosen(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.outer(chord(16000), [1, 0.5]), 16000, "FLOAT")
    for channel, gain in ((None, 0.75), (0, 1), (1, 0.5)):
        samples = load(tmp_path / "a.wav", channel=channel)
        np.testing.assert_allclose(samples, gain * chord(16000), atol=1e-6)
    with pytest.raises(InputError, match="no channel 2"):
        load(tmp_path / "a.wav", channel=2)


@pytest.mark.parametrize("gains", [[1, -1], [32768]], ids=["opposite phase", "integer scale"])
def test_odd_levels_are_mended(tmp_path, gains):
    soundfile.write(tmp_path / "a.wav", np.outer(chord(16000), gains), 16000, "FLOAT")
    np.testing.assert_allclose(load(tmp_path / "a.wav"), chord(16000), atol=1e-6)


def test_remote_audio(tmp_path):
    soundfile.write(tmp_path / "a.flac", chord(16000), 16000)
    fsspec.filesystem("memory").pipe_file("/audio/a.flac", (tmp_path / "a.flac").read_bytes())
    remote, local = (
        load(path, start=0.5) for path in ("memory://audio/a.flac", tmp_path / "a.flac")
    )
    np.testing.assert_array_equal(remote, local)


def test_bad_audio_is_refused_with_its_cause(tmp_path, monkeypatch):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("hello")
    os.mkfifo(tmp_path / "pipe.wav")
    soundfile.write(tmp_path / "header.wav", [], 16000)
    soundfile.write(tmp_path / "nan.wav", [0, np.nan], 16000, "FLOAT")
    soundfile.write(tmp_path / "slow.wav", [0.0, 0.0], 10)
    soundfile.write(tmp_path / "whole.flac", chord(16000), 16000)
    (tmp_path / "half.flac").write_bytes((tmp_path / "whole.flac").read_bytes()[:3000])
    for name, cause in {
        "absent.wav": "no such audio file",
        "pipe.wav": "no such audio file",
        "empty.wav": "is empty",
        "text.wav": "cannot be read",
        "header.wav": "no samples",
        "nan.wav": "NaN",
        "slow.wav": "10 Hz",
        "half.flac": "cut off|cannot be read",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*({cause})"):
            load(tmp_path / name)
    with pytest.raises(InputError, match="not within the audio's 1 s"):
        load(tmp_path / "whole.flac", start=0.5, end=3.0)
    monkeypatch.setattr(limits, "UTTERANCE_HOURS", 1e-4)
    with pytest.raises(InputError, match="longer than the limit"):
        load(tmp_path / "whole.flac")


def test_wav_specimens(data):
    paths = list((data / "specimens" / "wav").glob("*.wav"))
    assert len(paths) == 7
    for path in paths:
        if "incomplete-chunk" in path.name:
            with pytest.raises(InputError, match="cannot be read"):
                load(path)
            continue
        info = probe(Utterance("a", str(path), "a"))
        assert f"-{info.sample_rate}Hz-" in path.name
        assert f"-{info.channels}ch-" in path.name
        assert info.is_cut_off == ("early-eof" in path.name)
        assert 0.4 < load(path).std() < 0.7


@pytest.mark.parametrize(
    ("sphere", "wav"),
    [
        ("sphere/123_1pcle_shn.sph", "sphere/123_1pcle.wav"),
        ("sphere/123_2alaw.sph", "sphere/123_2alaw.wav"),
        ("sphere/stereo.sph", "sphere/stereo.wav"),
        ("sphere/TIMIT_SA1.WAV", "../timit-sample/dr1-fvmh0/sa1.wav"),
    ],
)
def test_sphere_specimens_equal_their_wavs(data, program, sphere, wav):
    program("ffmpeg")
    samples = load(data / "specimens" / sphere)
    np.testing.assert_array_equal(samples, load(data / "specimens" / wav))
    assert samples.std() > 0.005


def test_shorten_without_ffmpeg_says_so(data, monkeypatch):
    monkeypatch.setenv("PATH", "")
    sound_files._by_ffmpeg.cache_clear()
    with pytest.raises(InputError, match="shorten, which needs ffmpeg"):
        load(data / "specimens" / "sphere" / "123_1pcle_shn.sph")
