"""What ``dhmm features`` costs on top of an encoder, each time in a process of its own."""

import json
import subprocess
import sys
import time
from itertools import accumulate

from benchmarks.harness import corpus_folder, peak_megabytes, print_table, scratch
from dhmm.corpus.audio import probe
from dhmm.corpus.reading import read_corpus

MINUTES = 1, 60


def measure(encoder, minutes):
    """Seconds in the encoder and outside it, and the peak MiB of the encoder alone and of all.

    Python, dhmm and the encoder are loaded first, and the encoder has run on its largest batch.
    """
    import numpy as np

    import dhmm
    from dhmm.encoders.network import Network
    from dhmm.frontend.encoder import Encoder

    utterances = list(read_corpus(corpus_folder("librispeech")).utterances)
    ends = accumulate(probe(each).duration for each in utterances)
    chosen = [each for each, end in zip(utterances, ends, strict=True) if end <= 60 * minutes]
    with scratch() as folder:
        for name, column in (("wav.scp", "audio"), ("utt2spk", "speaker")):
            lines = (f"{each.id} {getattr(each, column)}\n" for each in chosen)
            (folder / name).write_text("".join(lines))
        (folder / "one").mkdir()
        (folder / "one" / "wav.scp").write_text(f"one {chosen[0].audio}\n")
        dhmm.features(folder / "one", folder / "first", workers=1)
        noise = np.random.default_rng(0).normal(0, 0.1, 20 * 16000)
        list(Encoder(name=encoder).found().outputs([noise] * 2, [1000] * 2, 16000))
        alone, inside, run = peak_megabytes(), [], Network.run

        def timed(*arguments):
            began = time.process_time()
            found = run(*arguments)
            inside.append(time.process_time() - began)
            return found

        Network.run, began = timed, time.process_time()
        with scratch() as out:
            dhmm.features(folder, out / "store", encoder=encoder, workers=1)
        return sum(inside), time.process_time() - began - sum(inside), alone, peak_megabytes()


def print_costs(encoders):
    rows = []
    for encoder in encoders:
        for minutes in MINUTES:
            command = [sys.executable, "-m", "benchmarks.encoder_cost", encoder, str(minutes)]
            inside, own, alone, peak = json.loads(subprocess.check_output(command))
            more_time, more_memory = 100 * own / inside, 100 * (peak / alone - 1)
            rows.append([encoder, minutes, inside, more_time, alone, more_memory])
    print_table(["Encoder", "Minutes", "Its seconds", "dhmm's, %", "Its MiB", "dhmm's, %"], rows)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]))))
