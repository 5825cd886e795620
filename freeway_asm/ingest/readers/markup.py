"""Streaming XML, one record at a time. Document types are refused, so no entity is ever expanded."""

from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .repeats import GAP, Shortener
from .source import Source

_MOST_RECORD_BYTES = 2**25


def _parser(source: Source) -> expat.XMLParserType:
    first = source.start.encode()[:200]
    parser = expat.ParserCreate("utf-8" if b"utf-16" in first.lower() or source.options.encoding else None)
    parser.buffer_text = True

    def refuse(*_: object) -> None:
        message = "it declares a document type, whose entities are never expanded. Remove <!DOCTYPE>."
        raise source.error(message, parser.CurrentLineNumber)

    parser.StartDoctypeDeclHandler = refuse
    return parser


def _feed(
    source: Source, parser: expat.XMLParserType, shortened: Callable[[bytes], bytes] | None = None
) -> Iterator[int]:
    """Parses the file block by block, and yields the size of each."""
    try:
        for number, block in enumerate(source.decoded()):
            text = block if number else block.lstrip()
            parser.Parse(shortened(text) if shortened else text)
            yield len(block)
        parser.Parse(b"", True)
        yield 0
    except (expat.ExpatError, LookupError, ValueError) as error:
        if shortened:  # the whole text has the same fault, and shows its true line and column
            sum(_feed(source, _parser(source)))
        raise source.damaged(error) from None


def start_tags(source: Source) -> Iterator[tuple[int, str, dict[str, str]]]:
    """(line, name, attributes) of every element. It is quicker than `elements`, since it builds no tree."""
    parser, found = _parser(source), list[tuple[int, str, dict[str, str]]]()
    parser.StartElementHandler = lambda name, attributes: found.append((parser.CurrentLineNumber, name, attributes))
    for _ in _feed(source, parser):
        yield from found
        found.clear()


def elements(source: Source, *tags: str, repetitive: bool = False) -> Iterator[tuple[int, Element]]:
    """(line, element) for each element with one of these names. Namespace prefixes are dropped.

    If they are `repetitive`, equal children with an attribute `index` may be one and the same object: see repeats.py.
    """
    parser, shortener = _parser(source), Shortener(tags)
    done: list[tuple[int, Element]] = []
    opened: list[Element] = []
    builder, line, lines_in_gaps = TreeBuilder(), 0, 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal builder, line
        name = name.rpartition(":")[2]
        if not opened:
            if name not in tags:
                return
            builder, line = TreeBuilder(), parser.CurrentLineNumber + lines_in_gaps
            parser.CharacterDataHandler = builder.data
        opened.append(builder.start(name, attributes))

    def end(_name: str) -> None:
        if opened:
            element = builder.end(opened.pop().tag)
            if not opened:
                parser.CharacterDataHandler = None
                done.append((line, element))

    def fill_gap(target: str, _data: str) -> None:
        nonlocal lines_in_gaps
        if target == GAP and shortener.gaps:
            gap = shortener.gaps.popleft()
            lines_in_gaps += gap.lines
            if opened:
                opened[-1].extend(gap.children)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.ProcessingInstructionHandler = fill_gap
    waiting = 0
    for size in _feed(source, parser, shortener if repetitive else None):
        waiting = 0 if done else waiting + size
        if opened and waiting > _MOST_RECORD_BYTES:
            raise source.error("one element is larger than 32 MB. Check that this is the right file.", line)
        yield from done
        done.clear()
