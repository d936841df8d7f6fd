"""The aligner on TIMIT: its precision after training on LibriSpeech, and what wrong text does."""

import random

import numpy as np
from msgspec.structs import replace

import dhmm
from benchmarks.harness import CMUDICT, DATA, print_table, scratch
from benchmarks.word_boundaries import UNTUNED_COLUMNS, edges, timit_sentences, untuned_precision
from dhmm.formats.ctm import read_ctm

DRAWS = 10


def aligned(model, utterances, folder):
    """The result and each recording's words, from audio, speakers and words alone."""
    (folder / "in").mkdir(parents=True)
    for name, column in {
        "wav.scp": (each.audio for each in utterances),
        "utt2spk": (each.speaker for each in utterances),
        "text": (" ".join(each.words) for each in utterances),
    }.items():
        lines = (f"{each.id} {value}\n" for each, value in zip(utterances, column, strict=True))
        (folder / "in" / name).write_text("".join(lines), encoding="utf-8")
    result = dhmm.align(model, folder / "in", folder / "out", workers=1)
    return result, read_ctm(folder / "out" / "words.ctm")


def swapped(utterances, chance):
    """A twentieth get one another's transcripts."""
    chosen = chance.sample(range(len(utterances)), round(len(utterances) / 20))
    donors = dict(zip(chosen, chosen[1:] + chosen[:1], strict=True))
    return [
        replace(each, words=utterances[donors.get(row, row)].words)
        for row, each in enumerate(utterances)
    ]


def shortened(utterances, chance):
    """A twentieth keep only the first or the last third of their transcripts."""
    changed = list(utterances)
    for row in chance.sample(range(len(utterances)), round(len(utterances) / 20)):
        words = utterances[row].words
        kept = max(len(words) // 3, 1)
        changed[row] = replace(changed[row], words=chance.choice([words[:kept], words[-kept:]]))
    return changed


def flagging(model, utterances, spoil, folder, draws):
    """How many transcripts were spoiled, and the per cent flagged of those and of the rest."""
    changed = [
        replace(each, id=f"{draw}-{each.id}", speaker=f"{draw}-{each.speaker}")
        for draw in range(draws)
        for each in spoil(utterances, random.Random(draw))
    ]
    result, _ = aligned(model, changed, folder)
    flagged = {each.utterance for each in (*result.flagged, *result.skipped)}
    counts = np.zeros((2, 2), int)
    for before, after in zip(utterances * draws, changed, strict=True):
        counts[int(before.words == after.words), int(after.id in flagged)] += 1
    return int(counts[0].sum()), *(100 * counts[:, 1] / counts.sum(axis=1)).tolist()


FAULTS = {
    "A word is missing": lambda word, other: [],
    "A word is extra": lambda word, other: [other, word],
    "A word is another": lambda word, other: [other],
    "A word is misspelt": lambda word, other: [word[1:2] + word[0] + word[2:] + "e"],
}


def harm(model, utterances, clean, fault, folder):
    """With a fault in each sentence, the per cent of words that stay within 50 ms: of those next
    to the fault, and of the rest."""
    chance, changed, places = random.Random(0), [], []
    vocabulary = [word for each in utterances for word in each.words]
    for each in utterances:
        at = chance.randrange(len(each.words))
        new = fault(each.words[at], chance.choice(vocabulary))
        changed.append(replace(each, words=(*each.words[:at], *new, *each.words[at + 1 :])))
        places.append((at, len(new)))
    _, found = aligned(model, changed, folder)
    near, far = [], []
    for each, (at, n_new) in zip(utterances, places, strict=True):
        before = np.delete(edges(clean[each.id]), at, axis=0)
        after = np.delete(edges(found[each.id]), range(at, at + n_new), axis=0)
        for row, stays in enumerate(np.abs(after - before).max(axis=1) <= 0.05):
            (near if row in (at - 1, at) else far).append(stays)
    return 100 * np.mean(near), 100 * np.mean(far)


def run():
    sentences = timit_sentences()
    with scratch() as folder:
        rows = []
        for recipe in ("mono", "auto"):
            model = folder / recipe
            dhmm.train(DATA / "librispeech", model, lexicon=CMUDICT, recipe=recipe, workers=1)
            _, clean = aligned(model, sentences, folder / f"{recipe}-clean")
            rows.append((recipe, *untuned_precision(sentences, clean)))
        print(f"{len(sentences)} sentences, {sum(len(s.words) for s in sentences):,} words\n")
        print_table(["Recipe", *UNTUNED_COLUMNS], rows)
    wrong_transcripts()


def wrong_transcripts(model="english"):
    sentences = timit_sentences()
    with scratch() as folder:
        _, clean = aligned(model, sentences, folder / "clean")
        print_table(
            ["Transcripts", "Number", "Flagged, %", "Of the rest, %"],
            (
                (name, *flagging(model, sentences, spoil, folder / spoil.__name__, DRAWS))
                for name, spoil in (("Swapped", swapped), ("Cut to a third", shortened))
            ),
        )
        print_table(
            ["In each sentence", "Neighbours that stay, %", "Other words that stay, %"],
            (
                (name, *harm(model, sentences, clean, fault, folder / name))
                for name, fault in FAULTS.items()
            ),
        )
