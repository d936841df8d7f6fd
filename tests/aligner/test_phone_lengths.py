import numpy as np

from dhmm.aligner.phone_lengths import PhoneLengths


def test_a_boundary_is_favoured_where_both_phones_have_their_usual_lengths():
    lengths = PhoneLengths(np.log([1, 6, 14, 1]), np.array([0, 9, 9, 0]))
    scores = lengths.start_scores(np.array([0, 10, 20, 30]), np.tile([1, 2, 3], (40, 1)))
    assert scores.argmax(axis=0).tolist() == [14, 16, 34]


def test_stays_move_towards_the_usual_length_and_pauses_keep_theirs():
    steps = np.array([[0.9, 0.1, 0], [0.5, 0.4, 0.1], [0.5, 0.5, 0]])
    paced = PhoneLengths(np.log([1, 16]), np.array([0, 9])).paced(steps, np.array([0, 1, 1]))
    np.testing.assert_allclose(paced, [[0.9, 0.1, 0], [0.75, 0.2, 0.05], [0.75, 0.25, 0]])
