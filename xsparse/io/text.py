"""Decoding a text file, whatever program saved it."""

import codecs
import gzip
import os
import zlib
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    content = Path(path).expanduser().read_bytes()
    try:
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{os.fspath(path)} is a damaged gzip file. Fetch it again.") from error


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The file's text, with every line ending as a newline."""
    content = read_bytes(path)
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    text = content.decode(marked or encoding or "utf-8")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
