"""What the commands' shared arguments mean. ``@documented`` adds these to a docstring."""

from dhmm.docstrings import sharing

documented = sharing(
    """
    model : path or URL
        A trained model.
    corpus : path or URL
        Audio and transcripts in any known layout, or a store of their features.
    out : path or URL
        The folder for the results.
    lexicon : path or URL, optional
        A pronunciation dictionary, with a word and its phones on each line.
    rules : path or URL, optional
        A table of spellings and their phones, which pronounces the words that ``lexicon`` lacks.
    phones : bool
        The transcripts are strings of phones, in IPA, X-SAMPA or ARPAbet.
    phone_map : path or URL, optional
        A table that says which of the model's phones to hear each of yours as. The default is the
        nearest.
    times : {"auto", "keep", "ignore"}
        What becomes of the times of words and phones in TextGrids. Training holds corrected files
        to them unless told to ``"ignore"`` them. Aligning keeps those that the model was trained
        on and those of its own output that you have edited, or with ``"keep"`` all.
    units : {"phones", "words", "letters"}, optional
        What gets an HMM. The default is phones if there is a lexicon or the corpus has phone
        labels, and otherwise whole words.
    recipe : str or path
        The name of a recipe, as ``recipes`` lists them, or a TOML file.
    encoder : str or path, optional
        The Hub name or the folder where the model's pretrained encoder is now, if not where it was
        in training. Other weights are refused.
    language : str, optional
        The code of the language in which numbers are read, such as ``"en"`` or ``"pt-PT"``. The
        default is the language whose number words the lexicon has.
    lm : path or URL, optional
        An n-gram language model, as an ARPA file or compiled by ``lm``.
    grammar : {"loop", "isolated", "phones"} or path, optional
        What may be said, if there is no ``lm``: any string of words, one word, any string of
        phones, or the strings of a network in an SLF file. The default is the model's.
    lm_weight : float, optional
        The factor on the log-probabilities of the language model or the grammar. The default is
        the model's.
    word_penalty : float, optional
        Nats taken off a path's score for each word. Raise it against insertions, and lower it
        against deletions. The default is the model's.
    reject : float, optional
        An isolated word is not accepted if its confidence, from 0 to 1, is under this.
    pattern : str, optional
        Takes labels from the names of audio files, as in ``"{text}_{speaker}_{take}.wav"``.
    channel : int, optional
        The channel of the audio to use, counted from 0. The default is the mix of all.
    tier : str or list of str, optional
        The tiers of TextGrid or ELAN files that hold speech. By default they are found from their
        names and contents.
    workers : int, optional
        The number of local worker processes. With 1, the work is done in the calling process. The
        default is every usable core.
    scheduler : str or path, optional
        The address or the scheduler file of a Dask cluster, in place of ``workers``. The default
        is ``DASK_SCHEDULER_ADDRESS``, if that is set.
    client : distributed.Client, optional
        An open Dask client, in place of ``workers`` or ``scheduler``. It is left open.
    overwrite : bool
        Write even where the destination holds something else, such as another job's results.
    """
)
