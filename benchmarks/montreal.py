"""dhmm beside the Montreal Forced Aligner, both trained on the same speech: errors and time.

It needs ``mfa`` on the PATH: ``micromamba create -p DIR -c conda-forge montreal-forced-aligner``.
"""

import os
import shlex
import shutil
import subprocess
import sys
from itertools import groupby

from benchmarks import word_boundaries
from benchmarks.harness import CMUDICT, corpus_folder, print_table, scratch
from benchmarks.word_boundaries import COLUMNS, precision, words_in_textgrids, write_sentences
from dhmm.corpus.audio import probe
from dhmm.corpus.reading import read_corpus
from dhmm.formats.lexicon import read_lexicon

SENTENCES_A_SPEAKER = 6  # Half an hour in all, since MFA is slow to train.
_MFA_OPTIONS = ("--num_jobs", "1", "--no_use_postgres", "--no_use_mp", "--quiet")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def processor_seconds(*command, **environment):
    """Run a command, and count the time of all its processes."""
    words, before = list(map(str, command)), os.times()
    done = subprocess.run(words, env=os.environ | _ONE_THREAD | environment, capture_output=True)
    if done.returncode:
        output = (done.stdout + done.stderr)[-3000:].decode(errors="replace")
        raise SystemExit(f"{shlex.join(words)} failed:\n{output}")
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def training_sentences():
    everything = read_corpus(corpus_folder("librispeech")).utterances
    by_speaker = groupby(everything, lambda each: each.speaker)
    return [each for _, own in by_speaker for each in list(own)[:SENTENCES_A_SPEAKER]]


def write_lexicon(file, utterances):
    """CMUdict's entries for these sentences, so that neither aligner spends time on the rest."""
    said = {word.lower() for each in utterances for word in each.words}
    entries = (entry for entry in read_lexicon(CMUDICT) if entry.word in said)
    file.write_text("".join(f"{e.word}\t{' '.join(e.phones)}\n" for e in entries), encoding="utf-8")
    return file


def run():
    if not (program := shutil.which("mfa")):
        raise SystemExit("install conda-forge's montreal-forced-aligner, and put mfa on the PATH")
    taught, sentences = training_sentences(), word_boundaries.timit_sentences()
    with scratch() as folder:
        train = write_sentences(taught, folder / "train")
        test = write_sentences(sentences, folder / "test")
        lexicon = write_lexicon(folder / "lexicon.txt", [*taught, *sentences])
        own = {
            "MFA_ROOT_DIR": str(folder / "mfa-root"),
            "PATH": os.pathsep.join([os.path.dirname(program), *os.get_exec_path()]),
            "PYTHONPATH": "",
        }

        def mfa(*arguments):
            return processor_seconds(program, *arguments, *_MFA_OPTIONS, **own)

        def dhmm(*arguments):
            return processor_seconds(sys.executable, "-m", "dhmm", *arguments, "--workers", 1)

        seconds = {}
        model = folder / "mfa.zip"
        seconds["MFA"] = (
            mfa("train", train, lexicon, model),
            mfa("align", test, lexicon, model, folder / "MFA"),
        )
        for _ in range(2):  # The first time, it may have to compile its kernels.
            model = folder / "model"
            seconds["dhmm"] = (
                dhmm("train", train, model, "--lexicon", lexicon, "--overwrite"),
                dhmm("align", model, test, folder / "dhmm", "--overwrite"),
            )
        found = {name: words_in_textgrids(sentences, folder / name) for name in seconds}
        both = [each for each in sentences if all(each.id in words for words in found.values())]
        minutes = sum(probe(each).duration for each in taught) / 60
        print(f"{minutes:.0f} minutes of training speech")
        print(f"Both gave every word of {len(both)} of the {len(sentences)} sentences\n")
        print_table(
            ["Aligner", *COLUMNS, "Training, processor s", "Aligning, processor s"],
            ((name, *precision(both, found[name]), *seconds[name]) for name in seconds),
        )
