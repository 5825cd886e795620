"""Streaming XML, one record at a time. Document types are refused, so no entity is ever expanded."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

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


def _feed(source: Source, parser: expat.XMLParserType) -> Iterator[int]:
    """Parses the file block by block, and yields the size of each."""
    try:
        for number, block in enumerate(source.decoded()):
            parser.Parse(block if number else block.lstrip())
            yield len(block)
        parser.Parse(b"", True)
        yield 0
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise source.damaged(error) from None


def start_tags(source: Source) -> Iterator[tuple[int, str, dict[str, str]]]:
    """(line, name, attributes) of every element. It is quicker than `elements`, since it builds no tree."""
    parser, found = _parser(source), list[tuple[int, str, dict[str, str]]]()
    parser.StartElementHandler = lambda name, attributes: found.append((parser.CurrentLineNumber, name, attributes))
    for _ in _feed(source, parser):
        yield from found
        found.clear()


def elements(source: Source, *tags: str) -> Iterator[tuple[int, Element]]:
    """(line, element) for each element with one of these names. Namespace prefixes are dropped."""
    parser = _parser(source)
    done: list[tuple[int, Element]] = []
    builder, depth, line = TreeBuilder(), 0, 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal builder, depth, line
        name = name.rpartition(":")[2]
        if not depth:
            if name not in tags:
                return
            builder, line = TreeBuilder(), parser.CurrentLineNumber
            parser.CharacterDataHandler = builder.data
        builder.start(name, attributes)
        depth += 1

    def end(name: str) -> None:
        nonlocal depth
        if depth:
            element = builder.end(name.rpartition(":")[2])
            depth -= 1
            if not depth:
                parser.CharacterDataHandler = None
                done.append((line, element))

    parser.StartElementHandler, parser.EndElementHandler = start, end
    waiting = 0
    for size in _feed(source, parser):
        waiting = 0 if done else waiting + size
        if depth and waiting > _MOST_RECORD_BYTES:
            raise source.error("one element is larger than 32 MB. Check that this is the right file.", line)
        yield from done
        done.clear()
