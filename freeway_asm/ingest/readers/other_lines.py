"""The lines of a table that are no records: blanks, comments, repeated headers and totals."""

import re

from .discretion import names_trips
from .headers import units_in
from .naming import column_name
from .source import NamedSource
from .table import Header, split

_TOTALS = re.compile(r"((grand |sub)?tota+ls?|totale|sum|summe|gesamt|average|mean|min|max)(?![\w-])", re.IGNORECASE)


def is_filler(source: NamedSource, header: Header, line: int, text: str) -> bool:
    """Whether a line that is no record is merely empty or ruled, a comment, or the header again."""
    if not re.sub(r'[\s,;|"\ufeff-]', "", text) or text.lstrip('" ').startswith("#"):
        return True
    if header.units and units_in(header, text) == header.units:
        return True
    own, folded = [name for name in map(column_name, header.spelled) if name], text.casefold()
    if not any(name in folded for name in (*own, "trip")):
        return False
    names = [name for cell in split(text, header.delimiter) if (name := column_name(cell))]
    starts_probes = names_trips(names) and not names_trips(own) and not any(name[0].isdigit() for name in names)
    if names != own and (starts_probes or len(set(names) & set(own)) > len(own) / 2):
        raise source.error("a second header has other columns than the first. Save each table by itself.", line)
    return names == own


def is_total(name: str) -> bool:
    return bool(_TOTALS.match(name))


def is_totals_row(header: Header, text: str) -> bool:
    """One whose only text is a word such as Total, and which has less in it than a row of the table."""
    cells = [cell.strip() for cell in split(text, header.delimiter)]
    words = [cell for cell in cells if re.search(r"[^\W\d]", cell)]
    return len(words) == 1 and is_total(words[0]) and not any(":" in cell for cell in cells if cell != words[0])
