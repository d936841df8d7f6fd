"""What dhmm raises, warns of, and records about input that it cannot use."""

from dataclasses import dataclass


class DhmmError(Exception):
    """A failure that dhmm can explain. The command line prints it and exits with status 1.

    Parameters
    ----------
    cause : str
        What went wrong.
    file : path or URL, optional
        The file that it concerns.
    line : int, optional
        The line of that file.
    utterance : str, optional
        The id of the utterance that it concerns.
    remedy : str, optional
        What to do about it.

    Attributes
    ----------
    where : str
        The file, the line and the utterance, as the message names them.
    cause, remedy : str
        As they were given.

    Examples
    --------
    >>> print(dhmm.DhmmError("the disk is full", file="model", remedy="Make room."))
    model: the disk is full
    Make room.
    """

    def __init__(
        self,
        cause: str,
        *,
        file: object = None,
        line: int | None = None,
        utterance: str | None = None,
        remedy: str | None = None,
    ) -> None:
        place = [
            "" if file is None else str(file),
            "" if line is None else f"line {line}",
            "" if utterance is None else f"utterance {utterance!r}",
        ]
        where = ", ".join(filter(None, place))
        message = f"{where}: {cause}" if where else cause
        super().__init__(f"{message}\n{remedy}" if remedy else message)
        self.where = where
        self.cause = cause
        self.remedy = remedy


class InputError(DhmmError, ValueError):
    """Bad input or usage. The command line prints it and exits with status 2.

    It is a ``DhmmError``, with the same arguments, and a ``ValueError``.

    Examples
    --------
    >>> try:
    ...     dhmm.info("nowhere")
    ... except dhmm.InputError as error:
    ...     print(error.cause)
    no such model or store
    """


class DhmmWarning(UserWarning):
    """Something was floored, guessed or left unused, and the work went on.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=dhmm.DhmmWarning):
    ...     model = dhmm.GaussianHMM(1, covars_prior=0).fit([[1.0], [1.0]])
    """


@dataclass(frozen=True)
class Skipped:
    """An utterance that was left out, and why.

    Attributes
    ----------
    utterance : str
        Its id.
    reason, remedy : str
        Why it was left out, and what to do about it.
    """

    utterance: str
    reason: str
    remedy: str = ""

    @classmethod
    def because(cls, utterance: str, error: DhmmError) -> "Skipped":
        """The record of an error that concerns one utterance."""
        reason = f"{error.where}: {error.cause}" if error.where else error.cause
        return cls(utterance, reason, error.remedy or "")
