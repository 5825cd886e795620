"""Tables that describe the road, such as one of stations. They are read whole, and every line must be right."""

import re
from collections.abc import Iterator

from .other_lines import is_filler, is_totals_row
from .source import Source
from .table import Header, chunks, column_places, split


def _whole_rows(source: Source, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Unlike in a file of records, a quoted cell may hold a line break, as a station's remarks do."""
    if source.is_parquet:
        for chunk in chunks(source, header, header.names):
            cells = [chunk.columns[name].cells() for name in header.names]
            yield from zip(chunk.line.tolist(), map(list, zip(*cells)))
        return
    lines = b"".join(block for _, block in source.blocks()).decode().split("\n")[header.line :]
    number = 0
    while number < len(lines):
        first, text = number, lines[number]
        while text.count('"') % 2 and re.search(rf'(^|{re.escape(header.delimiter)})\s*"([^"]|"")*$', text):
            number += 1
            if number - first > 5 or number == len(lines):
                raise source.error("a quote is not closed. Add or remove one.", header.line + first + 1)
            text += " " + lines[number]
        number += 1
        if not is_filler(source, header, header.line + first + 1, text) and not is_totals_row(header, text):
            yield header.line + first + 1, split(text, header.delimiter)


def small_table(source: Source, header: Header) -> list[tuple[int, dict[str, str]]]:
    """(line, cells by column name) for a table of stations, in which every line must be right."""
    found, width = [], len(header.names)
    column_places(source, header, list(filter(None, header.names)))
    for line, cells in _whole_rows(source, header):
        if len(cells) < min(width, 4) or "".join(cells[width:]).strip():
            raise source.error(f"it has {len(cells)} cells, but the header has {width}. Mend or remove it.", line)
        cells += [""] * (width - len(cells))
        found.append((line, {name: cell.strip() for name, cell in zip(header.names, cells)}))
    return found
