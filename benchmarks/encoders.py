"""Pretrained encoders beside MFCC: errors, word boundaries, and dhmm's own cost on top of theirs.

It needs the extras ``encoders`` and ``test-encoders``. DHMM_ENCODERS names others, with commas.
"""

import os
import time
import warnings
from itertools import groupby

import numpy as np
import soundfile
from msgspec.structs import replace

import dhmm
from benchmarks import harness
from benchmarks.alignment import aligned
from benchmarks.digits import PATTERN
from benchmarks.encoder_cost import print_costs
from benchmarks.harness import CMUDICT, corpus_folder, print_table, scratch
from benchmarks.large_tasks import large_task
from benchmarks.word_boundaries import precision, timit_sentences
from dhmm.corpus.audio import load_audio
from dhmm.corpus.noise import Noise
from dhmm.corpus.reading import read_corpus
from dhmm.engine import Engine
from dhmm.extraction import derive_store
from dhmm.formats.ctm import ctm_lines
from dhmm.store.store import Store

WAV2VEC2 = "facebook/wav2vec2-base-960h"
ENCODERS = os.environ.get("DHMM_ENCODERS", f"{WAV2VEC2},openai/whisper-base").split(",")
RATE, TALKERS = 16000, 6


def timit(encoder, folder):
    """Phone errors over the four folds. They share one store, and so its components."""
    dhmm.features(corpus_folder("timit-sample"), folder / "all.zarr", encoder=encoder, workers=1)
    whole, said, found = Store.open(folder / "all.zarr"), "", ""
    for fold in range(4):
        speakers, own = sorted(whole.speakers)[fold::4], folder / str(fold)
        train = part_of(whole.without(speakers), (), own / "train")
        test = part_of(whole.select(speakers), ("sa1", "sa2"), own / "test")
        dhmm.train(train.location, own / "model", workers=1)
        dhmm.decode(own / "model", test.location, own / "out", workers=1)
        said += "".join(ctm_lines(each.recording, each.phones) for each in test.utterances())
        found += (own / "out" / "phones.ctm").read_text(encoding="utf-8")
    for name, lines in (("said", said), ("found", found)):
        (folder / f"{name}-phones.ctm").write_text(lines, encoding="utf-8")
    return dhmm.score(folder / "said-phones.ctm", folder / "found-phones.ctm").error_rate


def part_of(view, unwanted, location):
    """A store of a view's speakers, less the utterances whose ids end in these ways."""
    return derive_store(view, _without, unwanted, Engine(), location, front_end=view.front_end)


def _without(partition, endings):
    batch = partition.read()
    return batch.take([not each.id.endswith(endings) for each in batch.utterances])


def word_errors(train, test, lexicon, lm, folder):
    """From two stores. The processor seconds of training and of decoding are printed."""
    began = time.process_time()
    dhmm.train(train, folder / "model", lexicon=lexicon, workers=1)
    trained = time.process_time()
    dhmm.decode(folder / "model", test, folder / "out", lm=lm, workers=1)
    print(f"{folder.name}: trained in {trained - began:.0f} s,", end=" ")
    print(f"decoded in {time.process_time() - trained:.0f} s")
    return dhmm.score(test, folder / "out").error_rate


def stores(split, encoder, folder):
    """Those of the training set, and of the test set with the same front end."""
    train, test = folder / "train.zarr", folder / "test.zarr"
    dhmm.features(split.train, train, encoder=encoder, workers=1)
    dhmm.features(split.test, test, encoder=encoder and train, workers=1)
    return train, test


def an4(encoder, folder):
    both = stores(harness.an4(), encoder, folder)
    return word_errors(*both, harness.AN4_LEXICON, harness.AN4_LM, folder)


def speechocean(encoder, folder):
    task = large_task("speechocean", folder.parent)
    return word_errors(*stores(task, encoder, folder), task.lexicon, task.lm, folder)


def fsdd(encoder, folder):
    """Each speaker is left out in turn. The folds share one store, and so its components."""
    store = folder / "all.zarr"
    dhmm.features(corpus_folder("fsdd"), store, encoder=encoder, pattern=PATTERN, workers=1)
    return 100 - dhmm.compare(store, folder / "compared", workers=1).rows[0].accuracy


def own_words(corpus):
    """The word errors of wav2vec2's own CTC output, with no lexicon or language model."""
    import torch
    from transformers import AutoModelForCTC, AutoTokenizer

    torch.set_num_threads(1)
    kind = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32
    network = AutoModelForCTC.from_pretrained(WAV2VEC2, dtype=kind).eval()
    tokeniser, heard = AutoTokenizer.from_pretrained(WAV2VEC2), {}
    for each in read_corpus(corpus).utterances:
        samples = torch.tensor(load_audio(each, RATE))
        with torch.inference_mode():
            logits = network(((samples - samples.mean()) / samples.std())[None].to(kind)).logits
        heard[each.id] = tokeniser.decode(logits[0].argmax(dim=1)).split()
    return dhmm.score(corpus, heard).error_rate


def in_babble(sentences, babble, folder):
    """With the babble 10 dB below each sentence."""
    folder.mkdir()
    for number, each in enumerate(sentences):
        noisy = Noise(10.0).add_to(load_audio(each, RATE), each.id, babble)
        soundfile.write(folder / f"{number}.wav", noisy, RATE)
        yield replace(each, audio=str(folder / f"{number}.wav"))


def reading_and_babble(folder):
    """Every fourth sentence of LibriSpeech, to train on; and six of its voices, in other ones."""
    utterances = list(read_corpus(corpus_folder("librispeech")).utterances)
    folder.mkdir(parents=True)
    for name, value in {
        "wav.scp": lambda each: each.audio,
        "utt2spk": lambda each: each.speaker,
        "text": lambda each: " ".join(each.words),
    }.items():
        (folder / name).write_text("".join(f"{u.id} {value(u)}\n" for u in utterances[::4]))
    speakers = [list(own) for _, own in groupby(utterances[1::4], lambda each: each.speaker)]
    voices = [np.concatenate([load_audio(u, RATE) for u in own]) for own in speakers[:TALKERS]]
    return folder, sum(np.resize(voice / voice.std(), 60 * RATE) for voice in voices)


def boundaries(encoder, folder):
    """The mean error of TIMIT's word boundaries in milliseconds, clean and in babble."""
    (corpus, babble), clean = reading_and_babble(folder / "corpus"), timit_sentences()
    dhmm.train(corpus, folder / "model", lexicon=CMUDICT, encoder=encoder, workers=1)
    conditions = {"clean": clean, "babble": list(in_babble(clean, babble, folder / "noisy"))}
    return [
        precision(sentences, aligned(folder / "model", sentences, folder / name)[1])[0]
        for name, sentences in conditions.items()
    ]


def run():
    warnings.simplefilter("ignore", dhmm.DhmmWarning)
    rows = []
    for encoder in (None, *ENCODERS):
        with scratch() as folder:
            tasks = timit, an4, speechocean, fsdd
            errors = [task(encoder, folder / task.__name__) for task in tasks]
            rows.append([encoder or "MFCC", *errors, *boundaries(encoder, folder / "boundaries")])
    names = ["TIMIT phones, %", "AN4, %", "speechocean, %", "FSDD, %", "Clean, ms", "Babble, ms"]
    print_table(["Errors", *names], rows)
    own = own_words(corpus_folder("speechocean") / "test.csv")
    print(f"The CTC output of {WAV2VEC2} has {own:.1f} % errors on speechocean\n")
    print_costs(ENCODERS)
