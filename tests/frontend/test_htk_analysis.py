import numpy as np
import pytest
import soundfile

from dhmm.errors import InputError
from dhmm.formats.htk_config import config_text, read_config
from dhmm.formats.htk_parameters import read_parameters
from dhmm.frontend.htk import Htk
from dhmm.frontend.htk_settings import analysis_of, settings_of
from dhmm.frontend.qualifiers import parse_kind, qualify

SPECIMENS = [
    *((f"fbank{n}.conf", f"test.wav.fbank_htk.{n}") for n in range(1, 5)),
    *((f"hcopy{n}.conf", f"test.wav.fea_htk.{n}") for n in range(1, 7)),
    ("plp1.conf", "test.wav.plp_htk.1"),
]


def analysed(config, audio):
    config = read_config(config)
    analysis = analysis_of(config, parse_kind(config.text("TARGETKIND")))
    return analysis.analyse(*soundfile.read(audio, dtype="float32"))


@pytest.mark.parametrize(("config", "features"), SPECIMENS)
def test_features_match_hcopy(data, config, features):
    folder = data / "specimens/htk-features"
    expected = read_parameters(folder / features).frames
    np.testing.assert_allclose(analysed(folder / config, folder / "test.wav"), expected, atol=1e-3)


def test_magnitude_spectra_match_compressed_files(data):
    folder = data / "specimens/htk-system"
    frames = analysed(folder / "wav_config", folder / "wav/sample1.wav")
    expected = read_parameters(folder / "mfcc/sample1.mfc").frames
    np.testing.assert_allclose(frames, expected, atol=2e-3)


def test_qualifiers_spare_the_energy_from_the_mean_and_can_suppress_it():
    frames = np.array([[1, 10, 100], [3, 30, 300]], np.float32)
    source = parse_kind("MFCC_0_E")
    centred = qualify(frames, source, parse_kind("MFCC_0_E_Z"))
    assert centred.tolist() == [[-1, -10, 100], [1, 10, 300]]
    np.testing.assert_allclose(qualify(frames, source, parse_kind("MFCC_E_D_N"))[0], [1, 0.6, 60])
    with pytest.raises(InputError, match="cannot be made PLP_0"):
        qualify(frames, source, parse_kind("PLP_0"))


@pytest.mark.parametrize("kind", ["MFCC_E_D_A_Z", "PLP_0", "FBANK_E_D_N", "MELSPEC"])
@pytest.mark.parametrize("samples", [10, 2000])
def test_digital_silence_and_short_audio_give_finite_frames(kind, samples):
    analysis = Htk(kind=kind)
    frames = analysis.analyse(np.zeros(samples, np.float32), 16000)
    assert frames.shape == (10 * (samples > 400), analysis.width)
    assert np.isfinite(frames).all()


def test_settings_survive_a_configuration_file(tmp_path):
    analysis = Htk(kind="PLP_D_0", power=True, low_frequency=64, warp=(1.1, 300, 3000), filters=24)
    (tmp_path / "config").write_text(config_text(settings_of(analysis)))
    assert analysis_of(read_config(tmp_path / "config"), parse_kind("PLP_0_D")) == analysis


def test_an_unsupported_setting_is_refused_by_name(tmp_path):
    (tmp_path / "config").write_text("# coding\nHPARM: SIMPLEDIFFS = T\n")
    with pytest.raises(InputError, match="line 2: SIMPLEDIFFS = T is not supported"):
        analysis_of(read_config(tmp_path / "config"), parse_kind("MFCC_D"))
