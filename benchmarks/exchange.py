"""HTK's specimens: our features against HCopy's, and words recognised by imported models."""

import warnings

import numpy as np

import dhmm
from benchmarks.harness import DATA, print_table, scratch
from dhmm.formats.htk_parameters import read_parameters

FEATURES = {
    "MFCC": [(f"hcopy{n}.conf", f"test.wav.fea_htk.{n}") for n in range(1, 7)],
    "FBANK": [(f"fbank{n}.conf", f"test.wav.fbank_htk.{n}") for n in range(1, 5)],
    "PLP": [("plp1.conf", "test.wav.plp_htk.1")],
}


def difference(folder, config, name):
    specimens, out = DATA / "specimens/htk-features", folder / name
    plain = folder / "uncompressed"
    plain.write_text("SAVECOMPRESSED = F\n")
    dhmm.export(specimens / "test.wav", out, config=[specimens / config, plain], workers=1)
    ours, theirs = map(read_parameters, (next(out.glob("features/*")), specimens / name))
    return np.abs(ours.frames - theirs.frames).max()


def recognised(folder, source, name):
    system, model, out = DATA / "specimens/htk-system", folder / name, folder / f"{name}-out"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dhmm.DhmmWarning)
        dhmm.import_(source, model)
    dhmm.decode(model, system / "mfcc", out, grammar="loop", workers=1)
    score = dhmm.score(system / "words.mlf", out)
    return name, score.total, score.percent_correct, score.percent_accurate


def run():
    with scratch() as folder:
        print_table(
            ["Kind", "Configurations", "Largest difference from HCopy"],
            (
                (kind, len(pairs), f"{max(difference(folder, *pair) for pair in pairs):.5f}")
                for kind, pairs in FEATURES.items()
            ),
        )
        rows = [recognised(folder, DATA / "specimens/htk-system" / n, n) for n in ("hmm9", "hmm15")]
        dhmm.export(folder / "hmm15", folder / "exported")
        rows.append(recognised(folder, folder / "exported", "hmm15, exported and imported again"))
        print_table(["Model", "Words", "Correct, %", "Accurate, %"], rows)
