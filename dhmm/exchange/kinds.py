"""Telling what a file or a folder holds, when it is named for import or export."""

import posixpath
import re
from typing import Literal

from dhmm import locations
from dhmm.corpus.reading import read_corpus
from dhmm.errors import InputError
from dhmm.exchange.htk.importing import model_files
from dhmm.models.storage import is_model

#: How each kind of file begins, once marks of byte order and the zeros of UTF-16 are gone.
_OPENINGS = {
    "labels": re.compile(rb"\s*#!MLF!#"),
    "model": re.compile(rb"\s*(~[a-z][\s\"<:]|<BEGINHMM>)", re.IGNORECASE),
    "network": re.compile(rb"(\s*#.*\n)*\s*(VERSION|V|UTTERANCE|SUBLAT|N|NODES)="),
}
_OPENING_BYTES = 4096
_DICTIONARY = re.compile(r"dict|lexicon|\.dic$|\.lex$", re.IGNORECASE)
_FEATURES = re.compile(r"\.(scp|list|lst|ark|mfcc?|htk|fea|feat|plp|fbank|fbk)$", re.IGNORECASE)
_LISTS = {"wav.scp", "feats.scp", "features.scp"}


def kind_to_import(source: str) -> str:
    """One of ``model``, ``labels``, ``network``, ``dictionary`` and ``features``."""
    if locations.is_folder(source):
        return "model" if model_files(source) else "features"
    start = locations.read_bytes(source, first=_OPENING_BYTES)
    if _FEATURES.search(source):
        return "features"
    start = start.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    for kind, opening in _OPENINGS.items():
        if opening.match(start):
            return kind
    if named := re.search(r"(hmmdefs|macros|\.mmf|\.mlf)$", source, re.IGNORECASE):
        return "labels" if named[1].lower() == ".mlf" else "model"  # Its reader finds the fault.
    return "dictionary" if _is_dictionary(source) else "features"


def kind_to_export(source: str) -> Literal["model", "transcription", "lexicon", "features"]:
    """Whatever is nothing else is a corpus or a store, and is exported as features."""
    if is_model(source):
        return "model"
    if not locations.is_folder(source):
        if source.lower().endswith(".ctm"):
            return "transcription"
        return "lexicon" if _is_dictionary(source) else "features"
    names = set(locations.names_in(source))
    ours = ".dhmm" in names and names & {"words.ctm", "phones.ctm"} and not names & _LISTS
    return "transcription" if ours else "features"


def require_features(source: str) -> None:
    """Refuse audio, and whatever is no corpus at all."""
    remedy = (
        "dhmm imports HTK's models (hmmdefs, or their folder), MLFs and dictionaries, and HTK's "
        "and Kaldi's features. Other commands take audio as it is."
    )
    try:
        utterances = read_corpus(source).utterances
    except InputError as error:
        is_no_corpus = re.match("this is not a corpus|there is no audio", error.cause)
        if error.where == source and is_no_corpus:
            raise InputError("there is nothing to import", file=source, remedy=remedy) from None
        raise
    if not utterances[0].is_features:
        raise InputError("this is a corpus of audio", file=source, remedy=remedy)


def _is_dictionary(location: str) -> bool:
    """Whether a file's name says that it holds pronunciations."""
    name = posixpath.basename(location)
    return bool(_DICTIONARY.search(name)) and not _FEATURES.search(name)
