"""How far auto's errors on AN4 move when only the rounding changes."""

import warnings
from statistics import mean

import dhmm
from benchmarks.harness import AN4_LEXICON, AN4_LM, an4, print_table, scratch
from dhmm.training.recipe import recipe_text

#: Each run's dither is stronger than the last one's by this share of a 16-bit step. That changes
#: only the last digits of the features, and so stands in for another processor's rounding.
_NUDGE = 1e-4
_RUNS = 5


def run() -> None:
    warnings.simplefilter("ignore", dhmm.DhmmWarning)
    split, errors = an4(), []
    for number in range(_RUNS):
        with scratch() as folder:
            analysis = f'\n[front_end.analysis]\ntype = "mfcc"\ndither = {1 + number * _NUDGE}\n'
            (recipe := folder / "auto.toml").write_text(recipe_text("auto") + analysis)
            dhmm.train(split.train, folder / "model", lexicon=AN4_LEXICON, recipe=recipe, workers=1)
            dhmm.decode(folder / "model", split.test, folder / "out", lm=AN4_LM, workers=1)
            errors.append(dhmm.score(split.test, folder / "out").error_rate)
            print(f"Run {number + 1}: {errors[-1]:.2f} %", flush=True)
    print_table(
        ["Runs", "Mean word errors, %", "Lowest", "Highest"],
        [[_RUNS, *(f"{summary(errors):.1f}" for summary in (mean, min, max))]],
    )
