"""The two ways in which R writes numbers and strings: as bytes, or with `ascii=TRUE` as a line each."""

import io
import re
import struct
from collections.abc import Iterator

import numpy as np

from drcox._types import Array

NA_INTEGER = -(2**31)
_NO_STRING = -1


class Binary:
    def __init__(self, content: bytes, start: int, byte_order: str) -> None:
        self._content, self._at, self._byte_order = content, start, byte_order
        self._integer_at = struct.Struct(f"{byte_order}i").unpack_from

    def integer(self) -> int:
        self._at += 4
        return int(self._integer_at(self._content, self._at - 4)[0])

    def numbers(self, dtype: str, count: int) -> Array:
        """A view, so that a vector which nobody wants costs nothing."""
        values = np.frombuffer(self._content, self._byte_order + dtype, count, self._at)
        self._at += values.nbytes
        return values

    def string(self) -> bytes | None:
        if (size := self.integer()) == _NO_STRING:
            return None
        if not 0 <= size <= len(self._content) - self._at:
            raise ValueError("it ends within a string")
        self._at += size
        return self._content[self._at - size : self._at]


def _double(word: bytes) -> float:
    if word == b"NA":
        return np.nan
    return float.fromhex(word.decode()) if b"x" in word else float(word)


class Lines:
    def __init__(self, content: bytes, start: int) -> None:
        self._file = io.BytesIO(content)
        self._file.seek(start)

    def _words(self, count: int) -> Iterator[bytes]:
        return (self._file.readline().rstrip(b"\r\n") for _ in range(count))

    def integer(self) -> int:
        word = next(self._words(1))
        return NA_INTEGER if word == b"NA" else int(word)

    def numbers(self, dtype: str, count: int) -> Array:
        if dtype == "i4":
            return np.array([self.integer() for _ in range(count)], dtype)
        if dtype == "u1":
            return np.array([int(word, 16) for word in self._words(count)], dtype)
        doubles_each = np.dtype(dtype).itemsize // 8
        return np.array([_double(word) for word in self._words(count * doubles_each)]).view(dtype)

    def string(self) -> bytes | None:
        if self.integer() == _NO_STRING:
            return None
        # The escapes are those of C, of which Python lacks only the question mark's.
        escaped = re.sub(rb"(\\\\)|\\(\?)", rb"\1\2", next(self._words(1)))
        return escaped.decode("unicode_escape").encode("latin-1")


def opened(content: bytes) -> Binary | Lines:
    """At the format's version, which follows a workspace's signature and the letter for the way of writing."""
    start = re.match(rb"(?:RD...?\n)?([XAB])\r?\n", content)
    if start is None:
        raise ValueError("it does not say how it is written")
    if start[1] == b"A":
        return Lines(content, start.end())
    is_little_endian = content[start.end()] != 0
    return Binary(content, start.end(), "<" if is_little_endian else ">")
