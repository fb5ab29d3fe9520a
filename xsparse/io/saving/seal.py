"""A checksum of a netCDF file's bytes, which can be verified before HDF5 reads any of them.

HDF5 can loop for ever on a damaged file. The seal lies past the end of HDF5's own data, where its
readers ignore it and its writers cut it off. So only damage leaves a seal that does not match.
"""

import hashlib
import io
from pathlib import Path

_MARK = b"xsparse sha256 "
_SIZE = len(_MARK) + hashlib.sha256().digest_size


def seal(file: io.BytesIO) -> None:
    """Append the checksum of all that the file holds."""
    digest = hashlib.sha256(file.getbuffer()).digest()
    file.seek(0, io.SEEK_END)
    file.write(_MARK + digest)


def is_broken(path: Path) -> bool:
    """Whether the file has a seal, and is not what was sealed."""
    with path.open("rb") as file:
        end = file.seek(0, io.SEEK_END)
        file.seek(max(end - _SIZE, 0))
        if file.read(len(_MARK)) != _MARK:
            return False
    content = memoryview(path.read_bytes())
    return content[-_SIZE:] != _MARK + hashlib.sha256(content[:-_SIZE]).digest()
