"""Decoding a text file, whatever program saved it."""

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

_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]

# bzip2, xz, Zstandard and 7z
_OTHER_PACKING = re.compile(rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    content, name = Path(path).expanduser().read_bytes(), os.fspath(path)
    if _OTHER_PACKING.match(content):
        raise ValueError(f"{name} is compressed, but not by gzip. Unpack it first.")
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _unzipped(content, name)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{name} is a damaged gzip file. Fetch it again.") from error
    if content.startswith(b"PK\x03\x04"):  # a workbook, whose reader will unpack it
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_expansion(sum(part.file_size for part in archive.infolist()), len(content), name)
    return content


def _unzipped(content: bytes, name: str) -> bytes:
    """Piece by piece, as nothing in a gzip file tells its size for certain."""
    packed, unpacked = io.BytesIO(content), io.BytesIO()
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


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The file's text, with every line ending as a newline."""
    return decoded(read_bytes(path), os.fspath(path), encoding)


def decoded(content: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by what the bytes allow."""
    marked = next((kind for mark, kind in _MARKS.items() if content.startswith(mark)), None)
    if not (marked or encoding) and b"\0" in content[:400]:
        marked = (
            "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(marked or encoding or "utf-8")
    except UnicodeError as error:
        if marked or encoding:
            raise ValueError(
                f"{name} is not {marked or encoding} text. Give its encoding=, or save it as UTF-8."
            ) from error
        text = _from_code_page(content, name)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _from_code_page(content: bytes, name: str) -> str:
    """Nothing in a file names its code page, so say which was taken."""
    from charset_normalizer import from_bytes

    words = list(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", content)))
    sample = b" ".join(words[:2000])
    line = content.count(b"\n", 0, content.index(words[0])) + 1
    # Western words have an accent here and there; other scripts have little else.
    page = "cp1252" if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample) else None
    if page is None and (best := from_bytes(sample, cp_isolation=_CODE_PAGES).best()):
        page = best.encoding
    if page is not None and not re.search(
        rb"[\xc2-\xc5][\x80-\xbf]", sample if page == "cp1252" else b""
    ):
        with suppress(UnicodeError):
            text = content.decode(page)
            warn(
                f"{name} is not UTF-8, and was read as {page}, which gives "
                f"{words[0].decode(page, 'replace')!r} in line {line}. If that is wrong, "
                "give encoding=.",
                GuessWarning,
            )
            return text
    raise ValueError(
        f"{name}, line {line}: the encoding is unclear or mixed. Give encoding=, or save as UTF-8."
    )
