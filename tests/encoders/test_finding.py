"""An encoder that cannot be used gets one message, before any work."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import dhmm
from dhmm.encoders.checkpoints import find_checkpoint
from dhmm.errors import InputError
from tests.encoders.tiny import write_tiny


class EmptyHub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(404)
        self.send_header("X-Error-Code", "RepoNotFound")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()

    def log_message(self, *_):
        pass


def refusal(synthetic, folder, name, port):
    """What the command prints when the Hub is at a port of this machine, and no cache helps."""
    command = ["train", synthetic.train, folder / "model", "--encoder", name]
    settings = {"HF_ENDPOINT": f"http://127.0.0.1:{port}", "HF_HUB_CACHE": str(folder / "cache")}
    ended = subprocess.run(
        [sys.executable, "-m", "dhmm", *command],
        env=os.environ | settings | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 2
    assert not (folder / "model").exists()
    assert len(ended.stderr.splitlines()) == 2, ended.stderr
    return ended.stderr


def test_an_unknown_name(synthetic, tmp_path):
    with HTTPServer(("127.0.0.1", 0), EmptyHub) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        message = refusal(synthetic, tmp_path, "lab/misspelt", hub.server_port)
        hub.shutdown()
    assert "lab/misspelt: this is neither a folder nor a model that the Hugging Face" in message


def test_no_network(synthetic, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        message = refusal(synthetic, tmp_path, "lab/encoder", deaf.getsockname()[1])
    assert "is not on this machine, and could not be downloaded" in message


def changed(tiny, folder, **settings):
    shutil.copytree(tiny(), folder)
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | settings))
    return folder


def test_folders_that_are_no_speech_encoders(tiny, synthetic, tmp_path):
    pickled = changed(tiny, tmp_path / "pickled")
    (pickled / "model.safetensors").rename(pickled / "pytorch_model.bin")
    cut = changed(tiny, tmp_path / "cut")
    os.truncate(cut / "model.safetensors", 9000)
    (tmp_path / "empty").mkdir()
    for folder, message in {
        changed(tiny, tmp_path / "text", model_type="bert"): "type 'bert', not a speech encoder",
        pickled: "loads no pickled weights",
        cut: "the weights are damaged",
        changed(tiny, tmp_path / "bare", hidden_size=None): "does not give hidden_size",
        tmp_path / "empty": "it has no config.json",
        tmp_path / "absent": "there is no folder of an encoder here",
    }.items():
        with pytest.raises(InputError, match=message):
            dhmm.features(synthetic.test, tmp_path / "store", encoder=folder, workers=1)
        assert not (tmp_path / "store").exists()


def test_a_repositorys_own_code_is_not_run(tiny, synthetic, tmp_path):
    folder = changed(tiny, tmp_path / "encoder", auto_map={"AutoModel": "own.Model"})
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert dhmm.features(synthetic.test, tmp_path / "store", encoder=folder, workers=1).utterances
    assert not (tmp_path / "ran").exists()


def test_the_digest_names_weights_and_settings_but_not_the_folder(tiny, tmp_path):
    digest = find_checkpoint(str(tiny())).digest
    assert find_checkpoint(str(changed(tiny, tmp_path / "copy")), digest=digest).digest == digest
    others = (
        write_tiny("wav2vec2", tmp_path / "a", 1),
        changed(tiny, tmp_path / "b", hidden_act="relu"),
    )
    for other in others:
        with pytest.raises(
            InputError, match="not the weights that the model or the store was made"
        ):
            find_checkpoint(str(other), digest=digest)


def test_a_hubs_encoder_has_a_commit_that_finds_it_again():
    found = find_checkpoint("openai/whisper-tiny")
    assert len(found.revision) == 40
    assert find_checkpoint(f"openai/whisper-tiny@{found.revision}") == found
