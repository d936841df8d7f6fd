"""Phone errors on the unseen speakers of timit-sample, without and with tandem features."""

import dhmm
from benchmarks.harness import print_table, scratch, timit_folds

RECIPES = ("mono", "auto")


def errors(splits, folder, recipe, tandem):
    wrong = total = 0
    for split in splits:
        model, out = (folder / f"{split.name}-{recipe}-{tandem}-{end}" for end in ("model", "out"))
        dhmm.train(split.train, model, recipe=recipe, tandem=tandem, workers=1)
        dhmm.decode(model, split.test, out, grammar="phones", workers=1)
        score = dhmm.score(split.test, out)
        wrong += score.substitutions + score.deletions + score.insertions
        total += score.total
    return 100 * wrong / total


def run():
    with scratch() as folder:
        splits = timit_folds(folder)
        print_table(
            ["Recipe", "Phone errors, %", "With `--tandem`"],
            (
                (
                    f"`{recipe}`",
                    *(errors(splits, folder, recipe, tandem) for tandem in (False, True)),
                )
                for recipe in RECIPES
            ),
        )
