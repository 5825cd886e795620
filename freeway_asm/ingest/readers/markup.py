"""Streaming XML, one record at a time. Document types are refused, so no entity is ever expanded."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from .source import Source

_MOST_RECORD_BYTES = 2**25


def elements(source: Source, *tags: str) -> Iterator[tuple[int, Element]]:
    """(line, element) for each element with one of these names. Namespace prefixes are dropped."""
    first = source.start.encode()[:200]
    parser = expat.ParserCreate("utf-8" if b"utf-16" in first.lower() or source.options.encoding else None)
    parser.buffer_text = True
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

    def refuse(*_: object) -> None:
        message = "it declares a document type, whose entities are never expanded. Remove <!DOCTYPE>."
        raise source.error(message, parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, refuse
    waiting = 0
    try:
        for number, block in enumerate(source.decoded()):
            parser.Parse(block if number else block.lstrip())
            waiting = 0 if done else waiting + len(block)
            if depth and waiting > _MOST_RECORD_BYTES:
                raise source.error("one element is larger than 32 MB. Check that this is the right file.", line)
            yield from done
            done.clear()
        parser.Parse(b"", True)
        yield from done
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise source.damaged(error) from None
