"""What the beam, MMI, durations and adaptation do to word errors; and confidences."""

from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from sklearn.metrics import roc_auc_score

import dhmm
from benchmarks.harness import an4, fsdd_unseen_speakers, print_table
from benchmarks.recognisers import (
    RATE,
    Recogniser,
    an4_recogniser,
    cmudict_recogniser,
    folders,
    trained,
    write_clips,
)
from dhmm.corpus.reading import read_corpus
from dhmm.models.storage import load_model, save_model
from dhmm.scoring.edits import pair_up
from dhmm.search.phone_durations import PhoneDurations

WIDE = {"beam": 260, "max_active": 15_000}


def errors(model: Path, corpus: Path, out: Path, **options: object) -> float:
    dhmm.decode(model, corpus, out, workers=1, overwrite=True, **options)
    return dhmm.score(corpus, out / "text").error_rate


def confidences(corpus: Path, out: Path) -> list[object]:
    """The mean of right words and of wrong ones, and the area under the ROC curve."""
    heard: dict[str, list[list[str]]] = {}
    for recording, *fields in map(str.split, (out / "words.ctm").read_text().splitlines()):
        heard.setdefault(recording, []).append(fields[3:])
    marks = []
    for each in read_corpus(corpus).utterances:
        said, found = [word.lower() for word in each.words], heard.get(each.recording, [])
        words = [word.lower() for word, _ in found]
        pairs = (pair for pair in pair_up(said, words) if pair[1] is not None)
        marks += [(i is not None and said[i] == words[j], float(found[j][1])) for i, j in pairs]
    right, score = map(np.array, zip(*marks, strict=True))
    return [len(right), score[right].mean(), score[~right].mean(), roc_auc_score(right, score)]


def searches(recognisers: dict[str, Recogniser], out: Path) -> None:
    beams, scores = [], []
    for name, (model, _, lm, test) in recognisers.items():
        default = errors(model, test, out, lm=lm)
        scores.append([name, *confidences(test, out)])
        beams.append([name, default, errors(model, test, out, lm=lm, **WIDE)])
    print_table(["Word errors, %", "Default beam", "`--beam 260 --max-active 15000`"], beams)
    print_table(["Confidences", "Words", "Mean if right", "Mean if wrong", "Area"], scores)


def last_stages(recogniser: Recogniser, kept: Path, folder: Path) -> None:
    lines, rows = str(dhmm.recipes("auto")).splitlines(), []
    (kept / "no-mmi.toml").write_text("\n".join(line for line in lines if '"mmi"' not in line))
    plain = trained(an4().train, kept / "an4-no-mmi", recogniser.lexicon, kept / "no-mmi.toml")
    for name, model in (("Without `mmi`", plain), ("With `mmi`", recogniser.model)):
        bare = folder / f"{model.name}-bare"
        save_model(load_model(model).without(PhoneDurations), bare)
        rates = [
            errors(m, recogniser.test, folder / "out", lm=recogniser.lm) for m in (bare, model)
        ]
        rows.append([name, *rates])
    print_table(["AN4, word errors, %", "Without `phone_durations`", "With it"], rows)


def new_room(recogniser: Recogniser, folder: Path) -> list[object]:
    """An echo that dies in 0.4 s, and white noise 20 dB down. No voice is on both sides."""
    random, times = np.random.default_rng(0), np.arange(0.4 * RATE) / RATE
    echo = 0.05 * random.normal(size=len(times)) * 1000 ** (-times / 0.4)
    echo[0] = 1.0

    def in_room(samples: np.ndarray) -> np.ndarray:
        heard = fftconvolve(samples, echo)[: len(samples)]
        heard += 0.1 * heard.std() * random.normal(size=len(heard))
        return 0.5 * heard / np.abs(heard).max()

    test = write_clips(folder / "test", read_corpus(an4().test).utterances, in_room)
    models, training = [recogniser.model], read_corpus(an4().train).utterances
    for count in (20, 100):
        some = write_clips(folder / f"{count}", training[:count], in_room)
        models.append(dhmm.adapt(models[0], some, folder / f"model-{count}", workers=1).location)
    return [errors(model, test, folder / "out", lm=recogniser.lm) for model in models]


def new_voices(kept: Path, folder: Path) -> list[object]:
    """The mean of FSDD's six speakers, each unseen, on takes 10 to 49."""
    rows = []
    for split in fsdd_unseen_speakers(kept):
        models, here = (
            [trained(split.train, kept / f"{split.name}-auto", None)],
            folder / split.name,
        )
        takes = [(int(each.id.split("_")[2]), each) for each in read_corpus(split.test).utterances]
        test = write_clips(here / "test", [each for take, each in takes if take >= 10])
        for count in (20, 100):
            some = write_clips(here / f"{count}", [u for take, u in takes if take < count / 10])
            models.append(dhmm.adapt(models[0], some, here / f"model-{count}", workers=1).location)
        rows.append([errors(model, test, here / "out") for model in models])
    return np.mean(rows, axis=0).tolist()


def run() -> None:
    with folders() as (kept, folder):
        small, large = an4_recogniser(kept), cmudict_recogniser(kept, every=6)
        searches({"AN4": small, "LibriSpeech, CMUdict": large}, folder / "out")
        last_stages(small, kept, folder)
        rows = [
            ["AN4 in a new room", *new_room(small, folder / "room")],
            ["FSDD, a new voice", *new_voices(kept, folder)],
        ]
        print_table(["Word errors, %", "Not adapted", "On 20 utterances", "On 100"], rows)
