"""The layers are Transformers', and an utterance's frames depend on nothing but its audio."""

import numpy as np
import pytest
import torch
import transformers
from hypothesis import given
from hypothesis import strategies as st

from dhmm.corpus.audio import load_audio
from dhmm.corpus.reading import read_corpus
from dhmm.encoders import running, whisper
from dhmm.encoders.checkpoints import find_checkpoint
from dhmm.encoders.running import encoded_pieces, loaded_network
from dhmm.encoders.timing import HOP
from tests.encoders.tiny import KINDS, tiny_model, write_tiny


def network_of(name):
    return loaded_network(*find_checkpoint(str(name))[:3])


def noise(n_frames, seed=0):
    random = np.random.default_rng(seed)
    loudness = random.uniform(0.01, 0.2, n_frames).repeat(HOP)
    return (loudness * random.standard_normal(n_frames * HOP)).astype(np.float32)


def frames_of(network, waveforms, layer):
    counts = [len(each) // HOP for each in waveforms]
    pieces = list(encoded_pieces(network, waveforms, counts, [layer]))
    return [
        np.concatenate([each.layers[layer] for each in pieces if each.row == row])
        for row in range(len(waveforms))
    ]


def reference(model, samples, layer):
    """Transformers' frames, of audio that is moved so that they are centred as dhmm's are."""
    if model.config.model_type == "whisper":
        extractor = transformers.WhisperFeatureExtractor(feature_size=model.config.num_mel_bins)
        inputs = extractor(samples[HOP // 2 :], sampling_rate=16000).input_features
        encoder = model.base_model.encoder
    else:
        extractor = transformers.Wav2Vec2FeatureExtractor()
        inputs = np.pad(extractor(samples, sampling_rate=16000).input_values, ((0, 0), (40, 40)))
        encoder = model.base_model
    with torch.no_grad():
        found = encoder(torch.tensor(np.array(inputs)), output_hidden_states=True)
    return found.hidden_states[layer][0, : len(samples) // HOP].numpy()


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected - expected.mean(axis=0))


@pytest.mark.parametrize("kind", KINDS)
def test_every_shape_agrees_with_transformers(tiny, precision, monkeypatch, kind):
    precision("float32")
    monkeypatch.setattr(whisper, "_SILENCE", 1500)
    samples = noise(77)
    (found,) = frames_of(network_of(tiny(kind)), [samples], 3)
    assert relative_error(found, reference(tiny_model(kind), samples, 3)) < 1e-4


@pytest.mark.parametrize(
    ("name", "layer"), [("facebook/wav2vec2-base-960h", 9), ("openai/whisper-tiny", 3)]
)
def test_real_encoders_agree_with_transformers(data, precision, monkeypatch, name, layer):
    monkeypatch.setattr(whisper, "_SILENCE", 1500)
    samples = load_audio(read_corpus(data / "timit-sample").utterances[0], 16000)[: 100 * HOP]
    expected = reference(transformers.AutoModel.from_pretrained(name).eval(), samples, layer)
    for kind, tolerance in (("float32", 1e-3), ("bfloat16", 0.05)):
        precision(kind)
        assert (
            relative_error(frames_of(network_of(name), [samples], layer)[0], expected) < tolerance
        )


@pytest.mark.parametrize("name", ["float32", "bfloat16"])
@pytest.mark.parametrize("kind", ["wav2vec2", "wavlm", "whisper", "facebook/wav2vec2-base-960h"])
def test_frames_have_the_same_bits_in_any_batch(tiny, precision, kind, name):
    precision(name)
    network = network_of(tiny(kind) if kind in KINDS else kind)
    waveforms = [noise(count, count) for count in (1, 230, 7, 41)]
    together, backwards = frames_of(network, waveforms, 2), frames_of(network, waveforms[::-1], 2)
    for row, waveform in enumerate(waveforms):
        assert np.array_equal(together[row], backwards[-1 - row])
        assert np.array_equal(together[row], frames_of(network, [waveform], 2)[0])


@given(st.integers(0, 200_000) | st.integers(840, 1900))
def test_windows_keep_every_frame_once_with_its_margins(n_frames):
    windows = list(running._windows(0, n_frames))
    assert [frame for each in windows for frame in each.kept] == list(range(n_frames))
    for _, heard, kept in windows:
        assert len(heard) <= running._LONGEST_WINDOW
        assert heard == range(max(kept.start - 75, 0), min(kept.stop + 75, n_frames))
    assert (len(windows) > 1) == (n_frames > running._LONGEST_WINDOW)


def test_a_long_recording_has_the_frames_of_its_windows(tiny):
    network, samples = network_of(tiny("whisper")), noise(1700)
    (whole,) = frames_of(network, [samples], 2)
    first, second = frames_of(network, [samples[: 925 * HOP], samples[775 * HOP :]], 2)
    assert np.array_equal(whole, np.concatenate([first[:850], second[75:]]))


def test_an_encoder_is_loaded_once_and_only_as_deep_as_needed(tiny, precision):
    precision("float32")
    network = network_of(tiny())
    frames_of(network, [noise(5)], 2)
    assert network_of(tiny()) is network
    assert len(network._layers) == 2


def test_weights_in_several_files(tiny, tmp_path):
    write_tiny("wav2vec2", tmp_path, max_shard_size="50KB")
    assert len(find_checkpoint(str(tmp_path)).weights) > 1
    found, expected = (frames_of(network_of(each), [noise(9)], 4) for each in (tmp_path, tiny()))
    assert np.array_equal(found, expected)
