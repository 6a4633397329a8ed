"""R's serialization, versions 2 and 3: a tree of objects, each of which opens with its type and flags.

Vectors are kept, and their values are made only when they are asked for, so their sizes can be checked first.
Whatever else a workspace holds, such as a model's functions and environments, is passed over.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._types import Array
from drcox.files import encodings
from drcox.files.options import check_rows
from drcox.files.r import streams
from drcox.files.r.streams import NA_INTEGER
from drcox.files.r.texts import Decoder

_SYMBOL, _ENVIRONMENT, _STRING, _CHARACTER, _BYTECODE, _POINTER, _WEAK_REFERENCE, _S4 = 1, 4, 9, 16, 21, 22, 23, 25
_COMPACT, _NULL, _REFERENCE = 238, 254, 255
_PAIRS = (2, 3, 5, 6, 17)
_PRIMITIVES = (7, 8)
_LISTS = (19, 20)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, _NULL)
_NUMBERS = {
    10: ("logical", "i4"),
    13: ("integer", "i4"),
    14: ("double", "f8"),
    15: ("complex", "c16"),
    24: ("raw", "u1"),
}
# Within bytecode, calls have types of their own.
_CALLS, _CALLS_WITH_ATTRIBUTES, _REPEATED_CALL, _CALL_TO_REPEAT = (2, 6), (239, 240), 243, 244
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


@dataclass(frozen=True)
class RObject:
    kind: str = "other"
    """For a vector, as R's `typeof` names it; or "compact" for a form that is not known, with its package as value."""
    length: int = 0
    values: Callable[[], Any] = list
    """An array, in which missing text is `None` and a missing integer is `NA_INTEGER`; or a list of objects."""
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        """Its values, or none."""
        return self.attributes.get(name, _OTHER).values()

    @property
    def classes(self) -> list[str]:
        """With the older classes that an S4 class extends."""
        return [*self.attribute("class"), *self.attribute(".S3Class")]

    @property
    def package(self) -> str:
        """The one that defines its S4 class, if it has one."""
        return str(next(iter(self.attributes.get("class", _OTHER).attribute("package")), ""))


_OTHER = RObject()


def _vector(kind: str, values: Any) -> RObject:
    return RObject(kind, len(values), lambda: values)


def _named(pairs: RObject) -> dict[str, RObject]:
    return dict(zip(pairs.attribute("names"), pairs.values(), strict=True))


def _sequence(kind: str, length: float, first: float, step: float) -> RObject:
    dtype = np.int32 if kind == "integer" else float
    return RObject(kind, int(length), lambda: (first + step * np.arange(length)).astype(dtype))


def _as_character(numbers: RObject, penalty: int) -> Array:
    """As R's function of that name, which takes the shorter notation, with a penalty on the scientific one."""

    def text(value: float) -> str | None:
        if numbers.kind == "integer":
            return None if value == NA_INTEGER else str(value)
        if not np.isfinite(value):
            return {np.inf: "Inf", -np.inf: "-Inf"}.get(value)
        rounded = float(f"{value:.15g}")
        fixed = f"{value:.0f}" if rounded.is_integer() else np.format_float_positional(rounded)
        scientific = np.format_float_scientific(rounded, trim="-")
        return fixed if len(fixed) <= len(scientific) + penalty else scientific

    return np.array([text(value) for value in numbers.values().tolist()], object)


def _expanded(description: RObject, state: RObject) -> RObject:
    """A vector that R keeps in a compact form, such as 1:n by its ends."""
    form = description.values()[0].values()[0]
    if form in ("compact_intseq", "compact_realseq"):
        return _sequence("integer" if form == "compact_intseq" else "double", *state.values())
    if form == "deferred_string":
        numbers, penalty = state.values()
        return RObject("character", numbers.length, partial(_as_character, numbers, int(penalty.values()[0])))
    if form.startswith("wrap_"):
        return state.values()[0]
    package = description.values()[1].values()[0]
    return state if package == "arrow" else RObject("compact", values=lambda: [package])


class _Parser:
    def __init__(self, content: bytes, encoding: str | None) -> None:
        self._stream = streams.opened(content)
        self._references: list[RObject] = []
        version, _, _ = self._stream.numbers("i4", 3)
        native = encodings.python_name((self._stream.string() or b"").decode()) if version == 3 else None
        self.decoder = Decoder(encoding, native)
        self._text = cache(self.decoder.decoded)

    def _length(self) -> int:
        if (length := self._stream.integer()) < 0:
            raise ValueError("a vector is longer than the file")
        return length

    def _count_of_objects(self) -> int:
        check_rows(count := self._length())
        return count

    def _strings(self) -> RObject:
        integer, string = self._stream.integer, self._stream.string
        texts = [self._text(integer(), string()) for _ in range(self._count_of_objects())]
        return _vector("character", np.array(texts, object))

    def _remembered(self, found: RObject) -> RObject:
        self._references.append(found)
        return found

    def _pass_over(self, count: int) -> None:
        for _ in range(count):
            self.next_object()

    def _pairs(self, flags: int) -> RObject:
        """Each pair holds an object and the next pair. They become a list, named by their tags."""
        names, members = [], []
        while flags & 0xFF in _PAIRS:
            self._pass_over(bool(flags & _HAS_ATTRIBUTES))
            tag = self.next_object() if flags & _HAS_TAG else _OTHER
            names.append(next(iter(tag.values()), ""))
            members.append(self.next_object())
            flags = self._stream.integer()
        if flags & 0xFF != _NULL:
            names.append("")
            members.append(self._object(flags))
        return replace(_vector("pairlist", members), attributes={"names": _vector("character", names)})

    def _pass_over_bytecode(self) -> None:
        self._pass_over(1)
        for _ in range(self._length()):
            if (kind := self._stream.integer()) == _BYTECODE:
                self._pass_over_bytecode()
            else:
                self._pass_over_call(kind)

    def _pass_over_call(self, kind: int) -> None:
        while kind in (*_CALLS, *_CALLS_WITH_ATTRIBUTES, _CALL_TO_REPEAT):
            if kind == _CALL_TO_REPEAT:
                _, kind = self._stream.numbers("i4", 2)
            self._pass_over(1 + (kind in _CALLS_WITH_ATTRIBUTES))
            self._pass_over_call(self._stream.integer())
            kind = self._stream.integer()
        if kind == _REPEATED_CALL:
            self._stream.integer()
        else:
            self._pass_over(1)

    def _without_attributes(self, kind: int, flags: int) -> RObject:
        if kind in _NUMBERS:
            name, dtype = _NUMBERS[kind]
            stored = self._stream.numbers(dtype, self._length())
            return RObject(name, len(stored), lambda: stored.astype(dtype))
        if kind == _CHARACTER:
            return self._strings()
        if kind == _STRING:
            return _vector("character", [self._text(flags, self._stream.string())])
        if kind in _LISTS:
            return _vector("list", [self.next_object() for _ in range(self._count_of_objects())])
        if kind in (_POINTER, _WEAK_REFERENCE):
            self._remembered(_OTHER)
            self._pass_over(2 if kind == _POINTER else 0)
        elif kind in _PRIMITIVES:
            self._stream.string()
        elif kind == _BYTECODE:
            self._stream.integer()
            self._pass_over_bytecode()
        elif kind != _S4:
            raise ValueError(f"it holds an object of the unknown type {kind}")
        return _OTHER

    def _object(self, flags: int) -> RObject:
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return _OTHER
        if kind == _REFERENCE:
            return self._references[(flags >> 8 or self._stream.integer()) - 1]
        if kind == _SYMBOL:
            return self._remembered(self.next_object())
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == _COMPACT:
            description, state, attributes = self.next_object(), self.next_object(), self.next_object()
            return replace(_expanded(description, state), attributes=_named(attributes))
        if kind in _NAMED_ENVIRONMENTS:
            self._stream.integer()
            self._strings()
            return self._remembered(_OTHER)
        if kind == _ENVIRONMENT:
            self._stream.integer()
            self._remembered(_OTHER)
            # Its parent, its variables as a list and as a hash table, and its attributes.
            self._pass_over(4)
            return _OTHER
        found = self._without_attributes(kind, flags)
        return replace(found, attributes=_named(self.next_object())) if flags & _HAS_ATTRIBUTES else found

    def next_object(self) -> RObject:
        return self._object(self._stream.integer())


def parse(content: bytes, encoding: str | None) -> RObject:
    """What `saveRDS` saved, or a pairlist of what `save` did. `encoding` is for text that R has not marked."""
    try:
        parser = _Parser(content, encoding)
        found = parser.next_object()
    except RecursionError:
        raise DataError(
            "it holds an object that is nested too deeply; save the data frame alone with saveRDS"
        ) from None
    parser.decoder.warn_if_it_may_be_utf8()
    return found
