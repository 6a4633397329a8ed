"""The encoding of R's strings: as each is marked, or else as the user or the file's header says."""

from drcox._errors import DataWarning, Note, warn
from drcox.files import encodings

_IS_LATIN_1, _IS_UTF_8 = 1 << 14, 1 << 15
# No Western word is valid UTF-8 by chance, as a short Chinese or Cyrillic one may be.
_WESTERN = ("cp1252", "iso8859-1", "iso8859-15", "ascii", "utf-8")


def _is_utf8(string: bytes) -> bool:
    return string.decode("utf-8", "ignore").encode() == string


class Decoder:
    def __init__(self, given: str | None, native: str | None) -> None:
        self._given = given
        self._native = native
        self._unmarked = ("utf-8", native) if native in _WESTERN else (native, "utf-8")
        self._in_native: list[bytes] = []

    def decoded(self, flags: int, string: bytes | None) -> str | None:
        if string is None:
            return None
        marked = "cp1252" if flags & _IS_LATIN_1 else "utf-8" if flags & _IS_UTF_8 else None
        if not (marked or self._given or self._native in (None, *_WESTERN) or string.isascii()):
            self._in_native.append(string)
        for encoding in filter(None, (marked, self._given, *self._unmarked)):
            try:
                return string.decode(encoding)
            except UnicodeError:
                continue
        encodings.warn_of_guess()
        return string.decode("cp1252", "backslashreplace")

    def warn_if_it_may_be_utf8(self) -> None:
        """R keeps the bytes of a file that it has read in the wrong encoding."""
        if self._in_native and all(map(_is_utf8, self._in_native)):
            warn(
                Note(
                    "guessed-encoding",
                    f"the file says that its text is {self._native}, and it is read so, but all of it could be UTF-8; "
                    "if its labels are garbled, give encoding='utf-8' (--encoding)",
                ),
                DataWarning,
            )
