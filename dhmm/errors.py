"""What dhmm raises, warns of, and records about input that it cannot use."""

from dataclasses import dataclass


class DhmmError(Exception):
    """A failure that dhmm can explain. The command line prints it and exits with status 1."""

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
    """Bad input or usage. The command line prints it and exits with status 2."""


class DhmmWarning(UserWarning):
    """Something was floored, guessed or left unused, and the work went on."""


@dataclass(frozen=True)
class Skipped:
    """An utterance that was left out, and why."""

    utterance: str
    reason: str
    remedy: str = ""

    @classmethod
    def because(cls, utterance: str, error: DhmmError) -> "Skipped":
        """The record of an error that concerns one utterance."""
        reason = f"{error.where}: {error.cause}" if error.where else error.cause
        return cls(utterance, reason, error.remedy or "")
