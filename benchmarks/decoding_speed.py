"""Decoding against pocketsphinx on one core, from audio to words, start-up apart."""

import multiprocessing
import re
import subprocess
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dhmm
from benchmarks.harness import peak_megabytes, print_table
from benchmarks.recognisers import Recogniser, an4_recogniser, cmudict_recogniser, folders
from benchmarks.sphinx import TIED_STATES, SphinxRecipe
from dhmm.commands.decode import task_for
from dhmm.formats.lexicon import read_lexicon
from dhmm.graphs.lexicon import unstressed
from dhmm.models.storage import load_model
from dhmm.recognition.output import recognise_partition
from dhmm.recognition.recognise import recognise
from dhmm.store.store import Store

US_ENGLISH = Path("/usr/share/pocketsphinx/model/en-us/en-us")  # Debian's pocketsphinx-en-us
#: What SphinxTrain's recipe decodes with.
RECIPE_SETTINGS = ("-beam", "1e-80", "-wbeam", "1e-40", "-lw", "10", "-wip", "0.2")


def ours(recogniser: Recogniser, folder: Path) -> tuple[float, float, float, float]:
    """Word errors, CPU seconds, those of start-up, and the most memory held, in GiB."""
    warnings.simplefilter("ignore", dhmm.DhmmWarning)
    began, model = time.process_time(), load_model(recogniser.model)
    task = task_for(model, lm=recogniser.lm)
    for name in ("warm", "timed"):
        ready = time.process_time()
        dhmm.features(recogniser.test, folder / name, workers=1)
        partitions = Store.open(folder / name).partitions
        if name == "warm":
            recognise(model, partitions[0].read().take([0]), task)
    found = [each for one in partitions for each in recognise_partition(one, (model, task))]
    seconds, texts = time.process_time() - ready, {each.id: each.candidates[0][1] for each in found}
    peak = peak_megabytes() / 1024
    return dhmm.score(recogniser.test, texts).error_rate, seconds, ready - began, peak


def theirs(
    recogniser: Recogniser, model: Path, folder: Path, *settings: str
) -> tuple[float, float]:
    """Word errors, and CPU seconds by its own count."""
    test, spoken = recogniser.test, {}
    for entry in read_lexicon(recogniser.lexicon):
        spoken.setdefault(entry.word, {})[" ".join(map(unstressed, entry.phones))] = None
    lines = (
        f"{word}{f'({number})' * (number > 1)} {phones}\n"
        for word, variants in spoken.items()
        for number, phones in enumerate(variants, 1)
    )
    (folder / "dict").write_text("".join(lines))
    clips = sorted(clip.relative_to(test).with_suffix("") for clip in test.rglob("*.wav"))
    (folder / "ctl").write_text("".join(f"{clip}\n" for clip in clips))
    command = ["pocketsphinx_batch", "-hmm", model, "-lm", recogniser.lm, "-cepdir", test]
    command += ["-dict", "dict", "-ctl", "ctl", "-hyp", "hyp", "-cepext", ".wav", *settings]
    command += ["-adcin", "yes", "-adchdr", "44"]
    log = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stderr
    found = re.findall(r"(.*)\((\S+) -?\d+\)", (folder / "hyp").read_text())
    errors = dhmm.score(test, {id: text for text, id in found}).error_rate
    return errors, float(re.findall(r"TOTAL [\d.]+ seconds speech, ([\d.]+) seconds CPU", log)[0])


def compare(recogniser: Recogniser, folder: Path, peers: dict[str, tuple]) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        errors, seconds, start_up, peak = fresh.submit(ours, recogniser, folder).result()
    rows = [["dhmm, `auto`", errors, seconds, 1.0]]
    for name, (model, *settings) in peers.items():
        peer_errors, peer_seconds = theirs(recogniser, model, folder, *settings)
        rows.append([f"pocketsphinx, {name}", peer_errors, peer_seconds, peer_seconds / seconds])
    print_table([folder.name, "Word errors, %", "CPU, s", "Ratio"], rows)
    print(f"dhmm started in {start_up:.1f} s, and held at most {peak:.2f} GiB.\n")


def run() -> None:
    with folders() as (kept, folder):
        sphinx = kept / "sphinx" / "an4" / "model_parameters" / f"an4.cd_cont_{TIED_STATES}"
        if not (kept / "sphinx").exists():
            SphinxRecipe(kept / "sphinx").train()
        peers = {
            "SphinxTrain's model and settings": (sphinx, *RECIPE_SETTINGS),
            "SphinxTrain's model, default beams": (sphinx,),
        }
        compare(an4_recogniser(kept), folder / "AN4", peers)
        peers = {"its US English model, default beams": (US_ENGLISH,)}
        compare(cmudict_recogniser(kept, every=8), folder / "CMUdict", peers)
