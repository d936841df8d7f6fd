import re
import subprocess

import numpy as np

from dhmm.scoring.edits import ErrorCounts, count_errors


def test_each_kind_of_error_is_counted_and_counts_add():
    counts = count_errors(["a", "b", "c", "d", "e"], ["x", "b", "d", "e", "f"])
    assert counts == ErrorCounts(3, 1, 1, 1, sentences=1, sentence_errors=1)
    total = counts + count_errors([], ["a"]) + count_errors(["a"], []) + count_errors(["a"], ["a"])
    assert (total.total, total.errors, total.sentences, total.sentence_errors) == (7, 5, 4, 3)


def test_every_sentence_is_counted_as_sclite_counts_it(program, tmp_path):
    random = np.random.default_rng(0)
    sides = [
        [random.choice(list("abcde"), random.integers(0, 14)).tolist() for _ in range(1000)]
        for _ in range(2)
    ]
    for name, sentences in zip(("ref", "hyp"), sides, strict=True):
        lines = (f"{' '.join(words)} (s_{i})\n" for i, words in enumerate(sentences))
        (tmp_path / name).write_text("".join(lines))
    command = [
        program("sctk"),
        *["sclite", "-r", "ref", "trn", "-h", "hyp", "trn", "-i", "rm", "-o", "pra", "stdout"],
    ]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    row = r"id: \(s_(\d+)\)\nScores: \(.*\) (\d+) (\d+) (\d+) (\d+)"
    rows = re.findall(row, report)
    assert len(rows) == 1000
    for i, *theirs in np.array(rows, int).tolist():
        ours = count_errors(sides[0][i], sides[1][i])
        assert [ours.correct, ours.substitutions, ours.deletions, ours.insertions] == theirs
