"""Writing a file or a folder so that a failure leaves what was there before."""

import os
import shutil
import stat
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

_SAME_OWNER = -1  # for os.chown


def write_atomically(target: Path, content: bytes | memoryview | Mapping[str, bytes]) -> None:
    """Write a file, or a folder of files, beside the target, and move it there once it is whole."""
    with tempfile.TemporaryDirectory(prefix=".xsparse-", dir=target.parent) as folder:
        draft = Path(folder, "draft")
        if isinstance(content, Mapping):
            for name, file_content in content.items():
                _write_file(draft / name, file_content)
        else:
            _write_file(draft, content)

        if target.exists():
            _copy_permissions(target, draft)
        _move_into_place(draft, target, backup=Path(folder, "earlier"))


def _write_file(path: Path, content: bytes | memoryview) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # some file systems only now say that they are full


def _move_into_place(draft: Path, target: Path, backup: Path) -> None:
    """Only a file replaces a file in one move. Otherwise the target is first moved aside."""
    try:
        if target.exists() and (target.is_dir() or draft.is_dir()):
            os.replace(target, backup)
        os.replace(draft, target)
    finally:
        if backup.exists() and not target.exists():
            shutil.move(backup, target)


def _copy_permissions(earlier: Path, draft: Path) -> None:
    """Give each part of the draft the permissions of the same part of the earlier fit.

    A new folder takes those of the earlier store, and a new file those of a file in that store.
    """
    if earlier.is_dir() != draft.is_dir():
        return
    earlier_files = (file for file in earlier.glob("*") if file.is_file())
    any_earlier_file = next(earlier_files, None)

    for path in [*draft.rglob("*"), draft]:
        counterpart = earlier / path.relative_to(draft)
        if counterpart.exists() and counterpart.is_dir() == path.is_dir():
            _copy_owner_and_mode(counterpart, path)
        elif path.is_dir():
            _copy_owner_and_mode(earlier, path)
        elif any_earlier_file is not None:
            _copy_owner_and_mode(any_earlier_file, path)


def _copy_owner_and_mode(source: Path, destination: Path) -> None:
    status = source.stat()
    # Only root may give a file away, but others may still set its group. Windows has no chown.
    for owner in status.st_uid, _SAME_OWNER:
        with suppress(OSError, AttributeError):
            os.chown(destination, owner, status.st_gid)
    with suppress(OSError):  # not every file system has modes
        destination.chmod(stat.S_IMODE(status.st_mode))
