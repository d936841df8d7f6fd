"""The tokens of HTK's model definition language, in text or in binary."""

import re

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import InputError
from dhmm.formats.htk_text import unquote
from dhmm.formats.text import read_text
from dhmm.locations import Location, read_bytes

# In a binary file a keyword is a colon and one byte.
_KEYWORDS = dict(
    enumerate(
        (
            *("BEGINHMM", "USE", "ENDHMM", "NUMMIXES", "NUMSTATES", "STREAMINFO", "VECSIZE"),
            *("NULLD", "POISSOND", "GAMMAD", "RELD", "GEND", "DIAGC", "FULLC", "XFORMC", "STATE"),
            *("TMIX", "MIXTURE", "STREAM", "SWEIGHTS", "MEAN", "VARIANCE", "INVCOVAR", "XFORM"),
            *("GCONST", "DURATION", "INVDIAGC", "TRANSP", "DPROB", "LLTC", "LLTCOVAR", "PROJSIZE"),
        )
    )
) | {110: "RCLASS", 119: "HMMSETID"}
_BINARY = re.compile(rb"(?:~[a-z][^:]*)?:[\x00-\x08\x0b\x0c\x0e-\x1f]")
_TOKEN = re.compile(r"\s*(?:(~[A-Za-z])|<([^<>\s]{1,40})>|:(.)|(\S{1,20})|\Z)", re.DOTALL)
_NAME = re.compile(r'\s*("(?:\\.|[^"\\\n])*"|[^\s<"][^\s<]*)')
_WORD = re.compile(r"\s*([^\s<~]*)")
_VALUES = re.compile(r"[^<~]*")
_CUT_OFF = "The file is cut off or damaged: copy or write it again."

END = "the end of the file"


class Scanner:
    """Reads one file. ``token`` is the next ``~macro`` or ``<KEYWORD>``, not yet taken."""

    def __init__(self, location: Location) -> None:
        content = read_bytes(location)
        self.location = location
        self.binary = _BINARY.match(content) is not None
        self._text = content.decode("latin-1") if self.binary else read_text(location)
        self._position = 0
        self._mark = 0
        self._packed = False  # Whether the last keyword was binary, and so are its values.

    def error(self, cause: str, remedy: str = _CUT_OFF) -> InputError:
        """An error at the token that was last looked at."""
        if self.binary:
            return InputError(cause, file=f"{self.location}, byte {self._mark}", remedy=remedy)
        line = self._text.count("\n", 0, self._mark) + 1
        return InputError(cause, file=self.location, line=line, remedy=remedy)

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str]:
        match = pattern.match(self._text, self._position)
        assert match is not None  # These patterns match anywhere.
        return match

    @property
    def token(self) -> str:
        """The next token, in capitals if it is a keyword."""
        match = self._match(_TOKEN)
        self._mark = match.start(match.lastindex or 0)
        macro, keyword, code, other = match.groups()
        if keyword:
            return f"<{keyword.upper()}>"
        if code:
            return f"<{_KEYWORDS.get(ord(code), ord(code))}>"
        return macro.lower() if macro else repr(other) if other else END

    def take(self) -> str:
        """Move past the next token, and return it."""
        token, match = self.token, self._match(_TOKEN)
        self._position, self._packed = match.end(), self.binary and match[3] is not None
        return token

    def accept(self, token: str) -> bool:
        """Move past the next token if it is this one."""
        return self.token == token and bool(self.take())

    def expect(self, token: str) -> None:
        """Move past the next token, which must be this one."""
        if not self.accept(token):
            raise self.error(f"expected {token}, found {self.token}")

    def skip_to_macro(self) -> None:
        """Move to the next line that starts with a macro."""
        found = self._text.find("\n~", self._position)
        self._position = len(self._text) if found < 0 else found

    def name(self) -> str:
        """A name, quoted or not."""
        match = _NAME.match(self._text, self._position)
        if match is None:
            raise self.error(f"expected a name, found {self.token}")
        self._position = match.end()
        return unquote(match[1])

    def _unpack(self, count: int, kind: str) -> Array:
        end = self._position + count * np.dtype(kind).itemsize
        if end > len(self._text):
            raise self.error(f"{count} values should follow, and the file ends first")
        content, self._position = self._text[self._position : end].encode("latin-1"), end
        return np.frombuffer(content, kind)

    def count(self, *, least: int = 1) -> int:
        """A whole number."""
        if self._packed:
            word = str(self._unpack(1, ">i2")[0])
        else:
            match = self._match(_WORD)
            word, self._position = match[1], match.end()
        if not re.fullmatch(r"[0-9]{1,9}", word) or int(word) < least:
            raise self.error(f"expected a whole number from {least} up, found {word[:20]!r}")
        return int(word)

    def words(self) -> list[str]:
        """The fields up to the next token."""
        match = self._match(_VALUES)
        self._position = match.end()
        return match[0].split()

    def values(self, count: int) -> Array:
        """``count`` finite numbers, which are all that comes before the next token."""
        with np.errstate(all="ignore"):
            if self._packed:
                values = self._unpack(count, ">f4").astype(float)
            else:
                values = self.numbers(self.words())
        if len(values) != count:
            raise self.error(f"{count} values should follow, and {len(values)} do")
        if not np.isfinite(values).all():
            raise self.error("a value is not finite", "Train the model again.")
        return values

    def numbers(self, words: list[str]) -> Array:
        """Fields as numbers."""
        try:
            return np.array(words, float)
        except ValueError as error:
            raise self.error(f"{str(error).rpartition(': ')[2][:40]} is not a number") from None
