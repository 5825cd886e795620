"""An .xlsx workbook as CSV text, so that it takes the same way as every other table."""

import csv
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import IO, TYPE_CHECKING, Any

import openpyxl

if TYPE_CHECKING:
    from .source import Source

_MOST_SHARED_TEXT_BYTES = 500_000_000  # this part of a workbook is held in memory


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):  # stored as a fraction of a day, so a little off the second
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if re.fullmatch("00+", cell.number_format) and value == int(value):
            return str(int(value)).zfill(len(cell.number_format))
        return f"{100 * value:.15g}%" if cell.number_format.endswith("%") else f"{value:.15g}"
    return " ".join(str(value).splitlines())


@contextmanager
def as_csv(source: "Source", archive: zipfile.ZipFile) -> Iterator[IO[bytes]]:
    """All sheets, one below the other. On the first sheet, line numbers are row numbers."""
    if any(
        "sharedStrings" in item.filename and item.file_size > _MOST_SHARED_TEXT_BYTES for item in archive.infolist()
    ):
        raise source.error("the workbook holds too much text. Save it as CSV.")
    with tempfile.TemporaryFile() as spool, source.path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        text = io.TextIOWrapper(spool, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        try:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                width = 0
                for row in sheet.iter_rows():
                    width = max(width, len(row))
                    writer.writerow([_text(cell) for cell in row] + [""] * (width - len(row)))
        except (ValueError, KeyError, SyntaxError, TypeError, IndexError) as error:
            raise source.damaged(str(error).splitlines()[0]) from None
        text.flush()
        spool.seek(0)
        yield spool
