"""Finished tasks on disk. Each run appends to a pair of files that no other run writes.

A line of ``NAME.log`` is a checksum, a space and a JSON record. The checksum covers the manifest's too, so a line that
is torn, damaged or from another folder counts for nothing, and its task is done again. A record may point to arrays in
``NAME.bin``, which is a series of ``.npz`` archives.
"""

import contextlib
import hashlib
import io
import json
import os
import secrets
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ergodica.base.errors import OptionError, Place

from .folder import JOURNALS, Folder, writing

Arrays = dict[str, np.ndarray]


class Outcome(NamedTuple):
    """What a task gives. ``record`` holds its number under ``"task"``."""

    record: dict[str, Any]
    payload: bytes = b""


class Payload(NamedTuple):
    """Where a task's arrays lie."""

    path: Path
    offset: int
    size: int
    checksum: str

    def read(self) -> bytes | None:
        """None if they are damaged."""
        with contextlib.suppress(OSError), self.path.open("rb") as file:
            file.seek(self.offset)
            if _checksum(data := file.read(self.size)) == self.checksum:
                return data
        return None


def pack(arrays: Mapping[str, Any]) -> bytes:
    np.savez_compressed(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def unpack(payload: bytes) -> Arrays:
    with zipfile.ZipFile(io.BytesIO(payload)) as archive:
        return {name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name)) for name in archive.namelist()}


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class Journal(contextlib.ExitStack):
    """Makes its files when it first has something to keep."""

    def __init__(self, folder: Folder) -> None:
        super().__init__()
        self._folder, self._stem = folder, folder.path / JOURNALS / secrets.token_hex(8)
        self._files: dict[str, io.FileIO] = {}

    def keep(self, outcomes: Iterable[Outcome]) -> None:
        """On return they are on disk. Arrays get there before the line that points to them."""
        with writing(self._folder.path):
            lines = []
            for record, payload in outcomes:
                if payload:
                    record = record | {"payload": [self._append(".bin", payload), len(payload), _checksum(payload)]}
                text = json.dumps(record).encode()
                lines.append(b"%s %s\n" % (_checksum(self._folder.key.encode() + text).encode(), text))
            if lines:
                self._append(".log", b"".join(lines))

    def _append(self, suffix: str, data: bytes) -> int:
        if suffix not in self._files:
            self._stem.parent.mkdir(exist_ok=True)
            self._files[suffix] = self.enter_context(io.FileIO(self._stem.with_suffix(suffix), "x"))
            _sync_folders(self._stem.parent, self._folder.path)
        file, rest = self._files[suffix], memoryview(data)
        offset = file.tell()
        while rest:
            rest = rest[file.write(rest) :]
        os.fsync(file.fileno())
        return offset


def _sync_folders(*paths: Path) -> None:
    """Make new names outlast a power cut, where the system lets a folder be opened."""
    for path in paths:
        with contextlib.suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def records(folder: Folder, verify: bool = False) -> Iterator[dict[str, Any]]:
    """Every sound record, with a :class:`Payload` if it has one. With ``verify``, damaged arrays void their record."""
    try:
        names = sorted(os.listdir(folder.path / JOURNALS)) if os.path.exists(folder.path / JOURNALS) else []
        for name in (name for name in names if name.endswith(".log")):
            for record in _read(folder.path / JOURNALS / name, folder.key.encode()):
                if not verify or "payload" not in record or record["payload"].read():
                    yield record
    except OSError as failure:
        place = Place(str(failure.filename or folder.path), 0)
        raise OptionError(f"cannot read the journal: {failure.strerror}. Make it readable.", place) from None


def _read(path: Path, key: bytes) -> Iterator[dict[str, Any]]:
    arrays = path.with_suffix(".bin")
    with path.open("rb") as file:
        for line in file:
            checksum, _, text = line.strip().partition(b" ")
            if checksum == _checksum(key + text).encode():
                record = json.loads(text)
                yield record | {"payload": Payload(arrays, *record["payload"])} if "payload" in record else record
