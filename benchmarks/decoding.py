"""What MMI, durations and adaptation do to word errors."""

from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

import dhmm
from benchmarks.harness import an4, fsdd_unseen_speakers, print_table
from benchmarks.recognisers import (
    RATE,
    Recogniser,
    an4_recogniser,
    folders,
    trained,
    write_clips,
)
from dhmm.corpus.reading import read_corpus
from dhmm.models.storage import load_model, save_model
from dhmm.search.phone_durations import PhoneDurations


def errors(model: Path, corpus: Path, out: Path, **options: object) -> float:
    dhmm.decode(model, corpus, out, workers=1, overwrite=True, **options)
    return dhmm.score(corpus, out / "text").error_rate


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
        small = an4_recogniser(kept)
        last_stages(small, kept, folder)
        rows = [
            ["AN4 in a new room", *new_room(small, folder / "room")],
            ["FSDD, a new voice", *new_voices(kept, folder)],
        ]
        print_table(["Word errors, %", "Not adapted", "On 20 utterances", "On 100"], rows)
