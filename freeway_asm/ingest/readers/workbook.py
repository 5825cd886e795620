"""The sheets of an .xlsx workbook as CSV text, so that they take the same way as every other table."""

import csv
import re
import uuid
import warnings
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from .source import Member, Source

_MOST_SHARED_TEXT_BYTES = 500_000_000  # this part of a workbook is held in memory
_END_OF_DAY = datetime(1900, 1, 1)  # what the time 24:00 is read as


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, timedelta):  # a time of day in the format [h]:mm
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if value == _END_OF_DAY and not re.search("[dy]", cell.number_format, re.IGNORECASE):
        return "24:00:00"
    if isinstance(value, datetime):  # stored as a fraction of a day, so a little off the second
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if re.fullmatch("00+", cell.number_format) and value == int(value):
            return str(int(value)).zfill(len(cell.number_format))
        return f"{100 * value:.15g}%" if cell.number_format.endswith("%") else f"{value:.15g}"
    return " ".join(str(value).splitlines())


def _saved(source: Source, sheet: Any, path: Path) -> Member | None:
    """Line numbers are row numbers. None if the sheet is empty."""
    sheet.reset_dimensions()  # some programs record a wrong size
    width, size, has_values = 0, 0, False
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows()):
            width, cells = max(width, len(row)), [_text(cell) for cell in row]
            has_values |= any(cells)
            size += writer.writerow(cells + [""] * (width - len(row)))
            if number % 1000 == 0:  # one cell far to the right makes every row that wide
                source.check_size(size)
    return Member(sheet.title, lambda: path.open("rb"), is_sheet=True) if has_values else None


def sheets(source: Source, archive: zipfile.ZipFile, folder: Path) -> list[Member]:
    """Their text is kept in `folder`."""
    if any(
        "sharedStrings" in item.filename and item.file_size > _MOST_SHARED_TEXT_BYTES for item in archive.infolist()
    ):
        raise source.error("the workbook holds too much text. Save it as CSV.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            book = openpyxl.load_workbook(archive.fp, read_only=True, data_only=True)
            saved = [_saved(source, sheet, folder / uuid.uuid4().hex) for sheet in book.worksheets]
        except (ValueError, LookupError, SyntaxError, TypeError, AttributeError, OverflowError) as error:
            raise source.damaged(str(error).partition("\n")[0]) from None
    return list(filter(None, saved))
