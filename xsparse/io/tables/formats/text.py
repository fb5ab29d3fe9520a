"""From a file's bytes to its text, whatever program packed and saved it."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from xsparse.engine.running.memory import free_memory
from xsparse.exceptions import GuessWarning, warn
from xsparse.limits import ALWAYS_EXPANDS_TO, MOST_EXPANSION

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"
# The signatures of bzip2, xz, Zstandard and 7z.
_OTHER_COMPRESSION = re.compile(rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf")

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# Western words have an accent here and there, never three in a row, and cp1252 lacks five bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_ACCENT = re.compile(rb"[\xc2-\xc5][\x80-\xbf]")


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The file's text, with every line ending as a newline."""
    return decode_text(read_bytes(path), os.fspath(path), encoding)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    content = Path(path).expanduser().read_bytes()
    name = os.fspath(path)
    if _OTHER_COMPRESSION.match(content):
        raise ValueError(f"{name} is compressed, but not by gzip. Unpack it first.")

    if content.startswith(_GZIP_SIGNATURE):
        try:
            content = _gunzip(content, name)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{name} is a damaged gzip file. Fetch it again.") from error

    # A workbook is a zip archive. Its reader will unpack it, and report any damage.
    if content.startswith(ZIP_SIGNATURE):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(part.file_size for part in archive.infolist())
            _check_expansion(size, len(content), name)
    return content


def _gunzip(content: bytes, name: str) -> bytes:
    """Unpack piece by piece, because nothing in a gzip file tells its size for certain."""
    packed = io.BytesIO(content)
    unpacked = io.BytesIO()
    free = free_memory()
    with gzip.GzipFile(fileobj=packed) as file:
        while piece := file.read(2**20):
            unpacked.write(piece)
            _check_expansion(unpacked.tell(), packed.tell(), name)
            if unpacked.tell() > max(free // 3, ALWAYS_EXPANDS_TO):
                raise ValueError(
                    f"{name} expands to more than the {free / 3e6:,.0f} MB that can be parsed in "
                    "the free memory. Split it, or convert it to Zarr or netCDF."
                )
    return unpacked.getvalue()


def _check_expansion(size: int, packed_size: int, name: str) -> None:
    if size > max(ALWAYS_EXPANDS_TO, MOST_EXPANSION * packed_size):
        raise ValueError(
            f"{name} expands to over {ALWAYS_EXPANDS_TO / 1e6:.0f} MB and over {MOST_EXPANSION} "
            "times its size, which is past the limit. If it is a real table, unpack it first, or "
            "save it as plain text."
        )


def decode_text(content: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by what the bytes allow."""
    encoding = _marked_encoding(content) or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise ValueError(
                f"{name} is not {encoding} text. Give its encoding=, or save it as UTF-8."
            ) from error
        text = _decode_by_code_page(content, name)

    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(content: bytes) -> str | None:
    """UTF-16 pads each ASCII character with a zero byte, whose place gives the byte order."""
    start = content[:400]
    if b"\0" not in start:
        return None
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _decode_by_code_page(content: bytes, name: str) -> str:
    """Guess the code page, and warn which was taken, because nothing in a file names it."""
    words = list(dict.fromkeys(_NON_ASCII_WORD.findall(content)))
    first_word = words[0]
    line = content.count(b"\n", 0, content.index(first_word)) + 1

    page = _guess_code_page(b" ".join(words[:2000]))
    if page is not None:
        with suppress(UnicodeError):
            text = content.decode(page)
            warn(
                f"{name} is not UTF-8, and was read as {page}, which gives "
                f"{first_word.decode(page, 'replace')!r} in line {line}. If that is wrong, "
                "give encoding=.",
                GuessWarning,
            )
            return text
    raise ValueError(
        f"{name}, line {line}: the encoding is unclear or mixed. Give encoding=, or save as UTF-8."
    )


def _guess_code_page(words: bytes) -> str | None:
    """The likeliest code page, or None if there is none or the words are partly in UTF-8."""
    from charset_normalizer import from_bytes

    page = "cp1252"
    if _NOT_WESTERN.search(words):
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        if not best:
            return None
        page = best.encoding

    is_mixed = page == "cp1252" and _UTF8_ACCENT.search(words)
    return None if is_mixed else page
