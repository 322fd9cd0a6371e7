"""XML, streamed through Expat into the trees that JSON would give, without namespaces.

A document type is refused at its first byte, so there are no entities, and nothing is fetched.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.nested import (
    MOST_FIELDS,
    TEXT,
    Keys,
    Part,
    Shape,
    open_nested,
    too_many_fields,
)
from notmf_service.readings.formats.text import Text
from notmf_service.readings.table import ENCODING_REMEDY, Document, Vocabulary

_DEEPEST = 32
_SAMPLED = 1000  # of an element that repeats, beside those that bring a new field
_VALUE_BYTES = 200  # about what an element or an attribute takes in memory
_LONGEST_TAG = 2**20


def open_xml(text: Text, records: str | None, vocabulary: Vocabulary) -> Document:
    """One pass finds the fields. Unless that held it all, another hands the records on."""
    sample = _Builder(text)
    for _ in sample.parsing():
        pass

    def parts(shape: Shape, path: Keys) -> Iterator[Part]:
        if sample.is_whole:
            yield Part(sample.tree)
            return
        starts = (path[: depth + 1] for depth in range(len(path)))
        outermost = next((keys for keys in starts if shape.at(keys).is_list), path)
        builder = _Builder(text, handing_on=outermost)
        for share in builder.parsing():
            if builder.finished:
                yield Part(_with(sample.tree, outermost, builder.take()), share)
        if not outermost:
            yield Part(builder.tree)

    return open_nested(text.source, sample.tree, parts, records, vocabulary)


def _with(tree: dict[str, Any], keys: Keys, value: Any) -> Any:
    return tree | {keys[0]: _with(tree[keys[0]], keys[1:], value)} if keys else value


@dataclass(slots=True)
class _Element:
    path: Keys
    fields: dict[str, Any]
    held_before: int = 0
    known_before: int = 0
    text: list[str] = field(default_factory=list)


class _Builder:
    """It builds a sample of the tree, or else the elements at one path, one after another."""

    def __init__(self, text: Text, *, handing_on: Keys | None = None) -> None:
        self.tree: dict[str, Any] = {}
        self.finished: list[Any] = []
        self.is_whole = True
        self._text, self._handing_on = text, handing_on
        self._open = [_Element((), self.tree)]
        self._known: set[Keys] = set()
        self._held = 0

    def parsing(self) -> Iterator[float]:
        """The share that is done, after each block."""
        parser = expat.ParserCreate("utf-8" if self._text.is_recoded else None)
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = refuse_document_type
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        fed = 0
        try:
            for block, share in self._text.utf8():
                data = block if fed else block.lstrip()
                for first in range(0, len(data), _LONGEST_TAG):
                    parser.Parse(piece := data[first : first + _LONGEST_TAG])
                    fed += len(piece)
                    self._text.source.refuse_beyond_limit(self._held * _VALUE_BYTES)
                    if fed - parser.CurrentByteIndex > 4 * _LONGEST_TAG:  # Expat would crawl.
                        raise InvalidInputError("An XML tag is megabytes long. Check the file.")
                yield share
            parser.Parse(b"", True)
        except (expat.ExpatError, ValueError, LookupError) as error:
            remedy = "Export it again." if self._text.head.isascii() else ENCODING_REMEDY
            raise InvalidInputError(f"The XML is not valid ({error}). {remedy}") from None
        yield 1.0

    def take(self) -> list[Any]:
        taken, self.finished = self.finished, []
        return taken

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) > _DEEPEST:
            raise InvalidInputError(f"The XML is nested more than {_DEEPEST} levels deep.")
        path = (*self._open[-1].path, name.rpartition(":")[2])
        element = _Element(path, {}, self._held, len(self._known))
        self._known.add(path)
        for attribute, value in attributes.items():
            if not attribute.startswith(("xmlns", "xsi:")):
                element.fields[local := attribute.rpartition(":")[2]] = value
                self._known.add((*path, local))
        if len(self._known) > MOST_FIELDS:
            raise too_many_fields()
        self._held += 1 + len(attributes)
        self._open.append(element)

    def _end(self, _: str) -> None:
        element, siblings = self._open.pop(), self._open[-1].fields
        value: Any = "".join(element.text).strip() or None
        if element.fields:
            value = element.fields | {TEXT: value} if value else element.fields
        name, wanted = element.path[-1], self._handing_on
        earlier = siblings.get(name)
        if wanted is None:
            is_new = len(self._known) > element.known_before
            is_kept = is_new or type(earlier) is not list or len(earlier) < _SAMPLED
        else:
            is_kept = len(element.path) > len(wanted) and element.path[: len(wanted)] == wanted
        if element.path == wanted:
            self.finished.append(value)
        if not is_kept:
            self.is_whole, self._held = False, element.held_before
        elif type(earlier) is list:
            earlier.append(value)
        else:
            siblings[name] = [earlier, value] if name in siblings else value


def refuse_document_type(*_: object) -> None:
    raise InvalidInputError("The XML has a DOCTYPE, which could define entities. Remove that line.")
