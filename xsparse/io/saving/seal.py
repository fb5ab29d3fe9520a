"""A checksum of a netCDF file's bytes, which can be verified before HDF5 reads any of them.

HDF5 can loop for ever on a damaged file. The seal lies past the end of HDF5's own data, where its
readers ignore it and its writers cut it off. So only damage leaves a seal that does not match.
"""

import hashlib
import io
from pathlib import Path

_PREFIX = b"xsparse sha256 "
_SEAL_SIZE = len(_PREFIX) + hashlib.sha256().digest_size


def append(file: io.BytesIO) -> None:
    """Append the seal of all that the file holds."""
    seal = _seal_of(file.getbuffer())
    file.seek(0, io.SEEK_END)
    file.write(seal)


def is_broken(path: Path) -> bool:
    """Whether the file has a seal, and is not what was sealed."""
    # Look at the end first, because a file with no seal may be too large to read.
    with path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        seal_start = max(size - _SEAL_SIZE, 0)
        file.seek(seal_start)
        seal = file.read()
    if not seal.startswith(_PREFIX):
        return False

    content = memoryview(path.read_bytes())
    return seal != _seal_of(content[:seal_start])


def _seal_of(content: memoryview) -> bytes:
    return _PREFIX + hashlib.sha256(content).digest()
