"""Parsing only once what the records of an XML file repeat word for word.

A national minute of DATEX II has 170,000 children such as <measuredValue index="2">, but only some thousand different
ones. So they are cut out of the text before the file's parser sees it, and each different one is parsed by itself.
Whatever is not plainly a run of whole elements stays in the text, so the parser still finds every fault.
"""

import re
from collections import deque
from functools import lru_cache
from itertools import chain
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

GAP = "freeway-asm-gap"  # the processing instruction that stands for what was cut out

_PREFIX = rb"(?:[\w.-]+:)?"
_CHILD = re.compile(rb"<%s\w+ index=" % _PREFIX)
_PROLOG = re.compile(rb"(?:\s*(?:<\?.*?\?>|<!--.*?-->))*", re.DOTALL)
_LONGEST_KEPT_BYTES = 1500


class Gap(NamedTuple):
    children: list[Element]
    lines: int  # that ended within them


def _parsed(start: bytes, rest: bytes) -> tuple[Element, ...] | None:
    """The elements in this text, without prefixes. None unless they are whole, and the same in every encoding."""
    if not rest.isascii():
        return None
    parser, builder = expat.ParserCreate(), TreeBuilder()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(b"<gap>%s%s</gap>" % (start, rest), True)
    except expat.ExpatError:
        return None
    parent = builder.close()
    for element in parent.iter():
        if ":" in element.tag:
            element.tag = element.tag.rpartition(":")[2]
    return tuple(parent)


_remembered = lru_cache(maxsize=2**14)(_parsed)


def _line_ends(text: bytes, start: int) -> int:
    count = text.count(b"\n", start)
    return count + text.count(b"\r", start) - text.count(b"\r\n", start) if b"\r" in text else count


class Shortener:
    """For the blocks of one file, in their order. The elements that it gives are shared, and must not be changed."""

    def __init__(self, tags: tuple[str, ...]) -> None:
        self.gaps: deque[Gap] = deque()  # one for each GAP that the parser has yet to reach
        self._record_end = re.compile(rb"</%s(?:%s)>" % (_PREFIX, "|".join(tags).encode()))
        self._last_byte: bytes | None = None
        self._is_plain = True  # so far there is no comment or the like, within which a tag would be mere text

    def _record(self, text: bytes, child: bytes) -> bytes:
        """`text` ends where the end tag of a record starts."""
        head, *rests = text.split(child)
        found = [(_remembered if len(rest) < _LONGEST_KEPT_BYTES else _parsed)(child, rest) for rest in rests]
        if not found or None in found:
            return text
        self.gaps.append(Gap(list(chain.from_iterable(filter(None, found))), _line_ends(text, len(head))))
        return head + f"<?{GAP}?>".encode()

    def __call__(self, block: bytes) -> bytes:
        prolog = _PROLOG.match(block) if self._last_byte is None else None
        start = prolog.end() if prolog else 0
        before, body = block[:start], block[start:]
        joint, self._last_byte = (self._last_byte or b"") + body[:1], block[-1:] or self._last_byte
        if any(joint == mark or (mark[1:] in body and mark in body) for mark in (b"<!", b"<?")):
            self._is_plain = False
        end, child = self._record_end.search(body), _CHILD.search(body)
        if not (self._is_plain and end and child):
            return block
        *records, rest = body.split(end[0])
        return before + end[0].join([*(self._record(text, child[0]) for text in records), rest])
