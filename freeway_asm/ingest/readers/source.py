"""A user's file as UTF-8 text in whole lines, whatever it was packed, encoded or saved as."""

import bz2
import codecs
import errno
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ...errors import DataError
from ...settings import Input
from ..findings import Findings
from .discretion import form_of
from .surroundings import Surroundings

# A file may hold several tables. The lines of the second are numbered from this on, those of the third from twice this.
LINES_PER_TABLE = 10**9
BLOCK_BYTES = 32 * 2**20
_HEAD_BYTES, _HEAD_LINES = 2**17, 100
_HARMLESS_BYTES = 16 * 2**20
_ASSUMED = "cp1252 (assumed)"
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_CONTROLS = bytes([*range(0x01, 0x09), *range(0x0E, 0x1A)])
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def count_lines(text: bytes) -> int:
    """Quicker than `bytes.count`, and lets other threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("freeway-asm-western", _western)


class Undecided(DataError):
    """A file can be read in more than one way. `likely` has the keys of [input] that most likely decide it."""

    def __init__(self, message: str, likely: dict[str, Any]) -> None:
        super().__init__(message)
        self.likely = likely


class UnknownLayout(Undecided):
    """A table lacks columns that it may have under other names."""


class NamedSource:
    """What is needed to parse values and to name their place, also once the file itself has gone."""

    def __init__(self, name: str, options: Input) -> None:
        self.name, self.options, self.findings = name, options, Findings()
        self.file_name = name  # of the file as a whole, where this is one of its tables
        self.is_private = False  # it may hold trip ids and coordinates

    def quoted(self, cell: str) -> str:
        return f'"{form_of(cell) if self.is_private else cell}"'

    def _place(self, line: int | None) -> str:
        return f"{self.name}, line {line % LINES_PER_TABLE}" if line else self.name

    def error(self, message: str, line: int | None = None) -> DataError:
        return DataError(f"{self._place(line)}: {message}")

    def undecided(self, message: str, line: int | None = None, **likely: Any) -> Undecided:
        pointer = f"`freeway-asm inspect {self.file_name}` shows its columns, and proposes settings."
        return Undecided(f"{self._place(line)}: {message} {pointer}", likely)

    def note(self, message: str) -> None:
        """Said once for a file, however many of its tables give cause."""
        if not any(note.endswith(f": {message}") for note in self.findings.notes):
            self.findings.notes.append(f"{self.name}: {message}")


@dataclass(frozen=True)
class Member:
    """A file within an archive, or a sheet of a workbook as CSV."""

    name: str
    open: Callable[[], IO[bytes]]
    is_sheet: bool = False


class Source(NamedSource):
    def __init__(self, path: Path, options: Input, name: str | None = None, member: Member | None = None) -> None:
        super().__init__(name or path.name, options)
        self.path, self.member = path, member
        self.siblings: list[Source] = []  # all sheets of its workbook
        self.packed_with: list[Source] = []  # all tables of its file
        self.surroundings = Surroundings()
        self.added_lines = 0  # at its top, which the user's file does not have
        try:
            with self.reporting_damage(), member.open() if member else path.open("rb") as file:
                first = file.read(8 if member else _HEAD_BYTES)
        except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
            raise DataError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
        self._magic = first[:8]
        self._whole = first if member is None and len(first) < _HEAD_BYTES else None  # a small file is opened once
        if self._magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error("it is an old or password-protected Excel file. Save it as .xlsx or CSV.")
        self.is_parquet, self.is_zip = self._magic.startswith(b"PAR1"), self._magic.startswith(b"PK\x03\x04")

    def within(self, member: Member, *, alone: bool) -> "Source":
        """One that is `alone` in its file goes by that file's name."""
        inner = Source(self.path, self.options, self.name if alone else f"{self.name}/{member.name}", member)
        inner.file_name, inner.findings = self.file_name, self.findings
        return inner

    @property
    def own_name(self) -> str:
        """Without the archive or workbook that it is in."""
        return PurePosixPath(self.member.name).name if self.member else self.path.name

    def damaged(self, cause: object) -> DataError:
        return self.error(f"the file is truncated or corrupt ({cause}). Fetch or save it again.")

    @contextmanager
    def reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
            raise self.damaged(error) from None
        except OSError as error:
            if error.errno in (None, errno.EINVAL):  # bad data in gzip and bz2; a bad offset in a zip
                raise self.damaged(error) from None
            raise

    def check_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > self.options.max_unpacked_gb * 1e9:
            raise self.error(
                f"it unpacks to more than {self.options.max_unpacked_gb:g} GB. "
                "Split it, or raise input.max_unpacked_gb."
            )

        if (
            unpacked_bytes > _HARMLESS_BYTES
            and unpacked_bytes > self.options.max_packing_ratio * self.path.stat().st_size
        ):
            raise self.error(
                f"it unpacks to over {self.options.max_packing_ratio:g} times its size, which records do not. "
                "If it is sound, raise input.max_packing_ratio."
            )

    def _open_packed(self) -> IO[bytes]:
        if self._whole is not None:
            return io.BytesIO(self._whole)
        return self.member.open() if self.member else self.path.open("rb")

    def for_random_access(self) -> Path | IO[bytes]:
        """Parquet files and archives are read from their end."""
        if self.member is None:
            return self.path
        with self.reporting_damage(), self.member.open() as file:
            return io.BytesIO(file.read())

    def _bytes(self, size: int) -> Iterator[bytes]:
        """The unpacked content. Reading to the end verifies an archive's checksum."""
        unpacked = 0
        with self.reporting_damage(), ExitStack() as stack:
            stream = stack.enter_context(self._open_packed())
            for magic, unpack in _UNPACKERS.items():
                if self._magic.startswith(magic):
                    stream = stack.enter_context(unpack(stream))
            while block := stream.read(size):
                self.check_size(unpacked := unpacked + len(block))
                yield block

    def _as_utf8(self, text: bytes) -> bytes:
        """Unmarked text is UTF-8 where it is valid as such, and otherwise Windows' western code page."""
        if text.isascii():
            return text
        converted = text.decode(errors="freeway-asm-western").encode()
        if converted != text and _ASSUMED not in self.findings.encodings:
            self.findings.encodings.append(_ASSUMED)
            word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", converted.decode())
            example = "" if self.is_private else f', which gives "{word and word[0]}"'
            self.note(
                f"its text is not UTF-8, so the code page cp1252 is assumed{example}. "
                "If that is garbled, set input.encoding, such as cp1250 or cp1251."
            )
        return converted

    def _encoding(self, start: bytes) -> str | None:
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        sample = start[:400]
        if not marked and sample[::2].count(0) + sample[1::2].count(0) > len(sample) // 3:
            even, odd = sample[::2].count(0), sample[1::2].count(0)
            marked = "utf-16-be" if even > 4 * odd else "utf-16-le" if odd > 4 * even else None
        return marked or (None if self.member and self.member.is_sheet else self.options.encoding)

    def decoded(self, size: int = 2**20) -> Iterator[bytes]:
        """The content; in UTF-8 if its encoding is marked or set, and otherwise as it is."""
        decoder = None
        try:
            for number, block in enumerate(self._bytes(size)):
                if number == 0 and (encoding := self._encoding(block)):
                    decoder = codecs.getincrementaldecoder(encoding)()
                    self.findings.encodings.append(encoding)
                yield decoder.decode(block).encode() if decoder else block
            if decoder:
                decoder.decode(b"", True)
        except UnicodeError as error:
            raise self.error(f"its text cannot be decoded ({error}). Save it as UTF-8.") from None

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """(number of the first line, UTF-8 text in which each line ends in a line feed)."""
        line, rest = 1, b""
        for block in self.decoded(BLOCK_BYTES):
            text = rest + block
            held = b"\r" if text.endswith(b"\r") else b""  # it may be half of a CR LF
            if b"\r" in text:
                text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._check_lines(text, line)
            end = text.rfind(b"\n") + 1
            text, rest = text[:end], text[end:] + held
            if text:
                yield line, self._as_utf8(text)
                line += count_lines(text)
        if rest := rest.rstrip(b"\r\x1a"):
            yield line, self._as_utf8(rest + b"\n")

    def _check_lines(self, text: bytes, line: int) -> None:
        limit, start = self.options.max_line_bytes, 0
        while len(text) - start > limit:
            end = text.rfind(b"\n", start, start + limit + 1)
            if end < 0:
                raise self.error(
                    f"the line is longer than {limit:,} bytes. If this is a table, raise input.max_line_bytes.",
                    line + text.count(b"\n", 0, start),
                )
            start = end + 1

    @cached_property
    def start(self) -> str:
        """The first part of the text, for recognising the format."""
        return "" if self.is_parquet else next(self.decoded(_HEAD_BYTES), b"").decode(errors="freeway-asm-western")

    @cached_property
    def xml_root(self) -> str | None:
        """The name of the first element without its prefix, or None if this is not XML."""
        text = self.start.lstrip()
        if not text.startswith("<"):
            return None
        root = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", re.sub(r"<!--.*?(-->|$)", "", text, flags=re.S))
        return root[1] if root else ""

    @cached_property
    def head(self) -> list[str]:
        """The first lines of a text table. Empty for Parquet and XML."""
        if self.is_parquet or self.xml_root is not None:
            return []
        if not self.start.strip():
            raise self.error("the file is empty. Fetch it again, or take it away.")
        if self.is_binary:
            raise self.error("it is no table that can be read. Save it as CSV, .xlsx or Parquet.")
        lines = self.start.replace("\r\n", "\n").replace("\r", "\n").split("\n", _HEAD_LINES)[:_HEAD_LINES]
        self._check_lines("\n".join(lines).encode(), 1)
        return lines

    @property
    def is_legible(self) -> bool:
        return self.is_parquet or (bool(self.start.strip()) and not self.is_binary)

    @property
    def is_binary(self) -> bool:
        """As PDF, HDF5 and NumPy files are. A crash may leave zeros in a text file, so those do not count."""
        first = self.start[:2000]
        controls = len(encoded := first.encode()) - len(encoded.translate(None, _CONTROLS))
        return first.startswith("%PDF") or first[1:].startswith(("HDF", "NUMPY")) or controls > max(len(first) / 50, 4)
