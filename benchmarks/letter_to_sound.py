"""Letter-to-sound errors on CMUdict words that were held out, by the size of the lexicon."""

import time
import zlib

from rapidfuzz.distance import Levenshtein

from benchmarks.harness import CMUDICT, print_table
from dhmm.formats.lexicon import read_lexicon
from dhmm.graphs.letter_to_sound import learn_letter_to_sound
from dhmm.text.characters import fold


def measure(lexicon, taught, held_out):
    """Errors of the first guess, each against the nearest of the word's pronunciations."""
    start = time.process_time()
    rules = learn_letter_to_sound((word, phones) for word in taught for phones in lexicon[word])
    seconds = time.process_time() - start
    errors = length = wrong = 0
    for word in held_out:
        guess = next((phones for phones, _ in rules.guess(word)), ())
        distance, size = min((Levenshtein.distance(guess, p), len(p)) for p in lexicon[word])
        errors, length, wrong = errors + distance, length + size, wrong + (distance > 0)
    return f"{len(taught):,}", 100 * errors / length, 100 * wrong / len(held_out), seconds


def run():
    lexicon = {}
    for word, phones, _ in read_lexicon(CMUDICT):
        lexicon.setdefault(fold(word), []).append(tuple(phone.rstrip("012") for phone in phones))
    held_out = [word for word in lexicon if zlib.crc32(word.encode()) % 20 == 0]
    taught = sorted(set(lexicon) - set(held_out))
    print(f"{len(held_out):,} words held out; stress is not counted\n")
    print_table(
        ["Words learned from", "Phone errors, %", "Word errors, %", "CPU seconds to learn"],
        (measure(lexicon, taught[::step], held_out) for step in (100, 10, 1)),
    )
