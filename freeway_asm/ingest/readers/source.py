"""A user's file as UTF-8 text in whole lines, whatever it was packed, encoded or saved as."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from ...errors import DataError
from ...settings import Input

BLOCK_BYTES = 32 * 2**20
_HEAD_BYTES, _HEAD_LINES = 2**17, 100
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("freeway-asm-western", _western)


def _as_utf8(text: bytes) -> bytes:
    """Unmarked text is UTF-8 where it is valid as such, and otherwise Windows' western code page."""
    return text if text.isascii() else text.decode(errors="freeway-asm-western").encode()


class NamedSource:
    """What is needed to parse values and to name their place, also once the file itself has gone."""

    def __init__(self, name: str, options: Input) -> None:
        self.name, self.options = name, options

    def error(self, message: str, line: int | None = None) -> DataError:
        place = f"{self.name}, line {line}" if line else self.name
        return DataError(f"{place}: {message}")


class Source(NamedSource):
    def __init__(self, path: Path, options: Input, name: str | None = None) -> None:
        super().__init__(name or path.name, options)
        self.path = path
        try:
            with path.open("rb") as file:
                self._magic = file.read(8)
        except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
            raise DataError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
        if self._magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error("it is an old or password-protected Excel file. Save it as .xlsx or CSV.")
        self.is_parquet = self._magic.startswith(b"PAR1")

    def damaged(self, cause: object) -> DataError:
        return self.error(f"the file is truncated or corrupt ({cause}). Fetch or save it again.")

    def check_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > self.options.max_unpacked_gb * 1e9:
            raise self.error(
                f"it unpacks to more than {self.options.max_unpacked_gb:g} GB. "
                "Split it, or raise input.max_unpacked_gb."
            )

        if unpacked_bytes > max(BLOCK_BYTES // 2, self.options.max_packing_ratio * self.path.stat().st_size):
            raise self.error(
                f"it unpacks to over {self.options.max_packing_ratio:g} times its size, which records do not. "
                "If it is sound, raise input.max_packing_ratio."
            )

    def _open(self, stack: ExitStack) -> IO[bytes]:
        for magic, unpack in _UNPACKERS.items():
            if self._magic.startswith(magic):
                return stack.enter_context(unpack(self.path))
        if not self._magic.startswith(b"PK\x03\x04"):
            return stack.enter_context(self.path.open("rb"))
        archive = stack.enter_context(zipfile.ZipFile(self.path))
        self.check_size(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            from .workbook import as_csv

            return stack.enter_context(as_csv(self, archive))
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        if len(members) != 1 or members[0].flag_bits & 1:
            raise self.error("the archive holds several files, or has a password. Unpack it first.")
        return stack.enter_context(archive.open(members[0]))

    def _bytes(self, size: int) -> Iterator[bytes]:
        """The unpacked content. Reading to the end verifies an archive's checksum."""
        unpacked = 0
        try:
            with ExitStack() as stack:
                stream = self._open(stack)
                while block := stream.read(size if unpacked else _HEAD_BYTES):
                    self.check_size(unpacked := unpacked + len(block))
                    yield block
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
            raise self.damaged(error) from None
        except OSError as error:
            if error.errno is None:  # gzip and bz2 report bad data in this way
                raise self.damaged(error) from None
            raise

    def _encoding(self, start: bytes) -> str | None:
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        sample = start[:400]
        if not marked and sample[::2].count(0) + sample[1::2].count(0) > len(sample) // 3:
            even, odd = sample[::2].count(0), sample[1::2].count(0)
            marked = "utf-16-be" if even > 4 * odd else "utf-16-le" if odd > 4 * even else None
        return marked or (None if self._magic.startswith(b"PK\x03\x04") else self.options.encoding)

    def decoded(self, size: int = 2**20) -> Iterator[bytes]:
        """The content; in UTF-8 if its encoding is marked or set, and otherwise as it is."""
        decoder = None
        try:
            for number, block in enumerate(self._bytes(size)):
                if number == 0 and (encoding := self._encoding(block)):
                    decoder = codecs.getincrementaldecoder(encoding)()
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
                yield line, _as_utf8(text)
                line += text.count(b"\n")
        if rest := rest.rstrip(b"\r\x1a"):
            yield line, _as_utf8(rest + b"\n")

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
        return "" if self.is_parquet else _as_utf8(next(self.decoded(), b"")).decode()

    @cached_property
    def xml_root(self) -> str | None:
        """The name of the first element without its prefix, or None if this is not XML."""
        text = self.start.lstrip()
        if not text.startswith("<"):
            return None
        if "<!DOCTYPE" in text:
            raise self.error("it declares a document type, whose entities are never expanded. Remove <!DOCTYPE>.")
        root = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", re.sub(r"<!--.*?(-->|$)", "", text, flags=re.S))
        return root[1] if root else ""

    @cached_property
    def head(self) -> list[str]:
        """The first lines of a text table. Empty for Parquet and XML."""
        if self.is_parquet or self.xml_root is not None:
            return []
        if not self.start.strip():
            raise self.error("the file is empty. Fetch it again, or take it away.")
        lines = re.split(r"\r\n|\r|\n", self.start)[:_HEAD_LINES]
        self._check_lines("\n".join(lines).encode(), 1)
        return lines
