"""Where the files of a recording lie: a folder on disk, or an archive that is read in place."""

import os
import tarfile
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, Protocol

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.limits import MAX_TEXT_BYTES
from receiver.recordings.stored_file import COMPRESSED_SUFFIXES, StoredFile

_MOST_MEMBERS = 10_000
# By folder, and by the endings asked for.
Listings = dict[tuple[Path, tuple[str, ...]], list[str]]
_listings: ContextVar[Listings] = ContextVar("listings")


class Member(NamedTuple):
    """A file's `size` bytes start at `offset` in `file`, which the caller closes."""

    file: IO[bytes]
    offset: int
    size: int


class Folder(Protocol):
    def names(self) -> list[str]: ...

    def label(self, name: str) -> str:
        """How messages call a file."""

    def open(self, name: str) -> Member: ...


def read_member(folder: Folder, name: str) -> bytes:
    """The whole of a metadata file."""
    file, offset, size = folder.open(name)
    with file:
        if size > MAX_TEXT_BYTES:
            raise InputError(
                f"{folder.label(name)} is over the limit of {MAX_TEXT_BYTES >> 20} MB for metadata"
            )
        if not size:
            raise InputError(f"{folder.label(name)} is empty")
        file.seek(offset)
        return file.read(size)


def beside(name: str, other: object, label: str) -> str:
    """The file that metadata `name` calls `other`; it must lie in the same folder."""
    plain = other.removeprefix("./") if isinstance(other, str) else ""
    if plain in ("", ".", "..") or any(mark in plain for mark in "/\\\x00") or plain[1:2] == ":":
        raise InputError(f"{label} names the file {other!r}; it may only name a file in its own folder")
    return str(PurePosixPath(name).with_name(plain))


def find_name(folder: Folder, wanted: str) -> str | None:
    """The file that metadata calls `wanted`. Unpacking on another system may have respelled its name."""
    names = folder.names()
    if wanted in names:
        return wanted
    matches = [name for name in names if _spellings(name) & _spellings(wanted)]
    return matches[0] if len(matches) == 1 else None


def refuse_link_out(folder: Folder, name: str, named_by: str) -> None:
    if isinstance(folder, DiskFolder) and folder.leads_outside(name):
        raise InputError(f"{named_by} names a link out of its own folder; give {folder.label(name)} itself")


def _spellings(name: str) -> set[str]:
    spellings = {name}
    with suppress(UnicodeError):
        spellings |= {os.fsencode(name).decode(page, "replace") for page in ("cp1252", "cp850")}
    return {unicodedata.normalize("NFC", spelling).casefold() for spelling in spellings}


@contextmanager
def listing_once(listings: Listings) -> Iterator[None]:
    """Meanwhile each folder is listed once, into `listings`, and not for each of its thousands of files."""
    token = _listings.set(listings)
    try:
        yield
    finally:
        _listings.reset(token)


class DiskFolder:
    """A compressed file stands in for the plain one of its name: `given`, or one that has no plain twin."""

    def __init__(self, path: Path, given: StoredFile | None = None) -> None:
        self._path = path
        self._files = {given.plain_path.name: given} if given else {}

    def names(self) -> list[str]:
        listings = _listings.get({})
        if (self._path, ()) not in listings:
            found = [entry for entry in self._path.iterdir() if entry.is_file()]
            plain = {entry.stem for entry in found if entry.suffix in COMPRESSED_SUFFIXES}
            listings[self._path, ()] = sorted(plain | {entry.name for entry in found})
        return listings[self._path, ()]

    def ending_in(self, suffixes: tuple[str, ...]) -> list[Path]:
        """Nothing, if the folder cannot be listed."""
        listings, key = _listings.get({}), (self._path, suffixes)
        with suppress(OSError):
            if key not in listings:
                listings[key] = [name for name in self.names() if name.endswith(suffixes)]
        return [self._path / name for name in listings.get(key, ())]

    def _locate(self, name: str) -> Path:
        if name in self._files:
            return self._files[name].path
        candidates = (self._path / (name + suffix) for suffix in ("", *COMPRESSED_SUFFIXES))
        return next(filter(os.path.isfile, candidates), self._path / name)

    def label(self, name: str) -> str:
        return printable(self._locate(name))

    def leads_outside(self, name: str) -> bool:
        return self._locate(name).resolve().parent != self._path.resolve()

    def file(self, name: str) -> StoredFile:
        if name not in self._files:
            self._files[name] = StoredFile(self._locate(name))
        return self._files[name]

    def open(self, name: str) -> Member:
        size = self.file(name).size
        return Member(self.file(name).open(), 0, size)


class TarFolder:
    """Only regular members count, so links in the archive lead nowhere."""

    def __init__(self, file: StoredFile) -> None:
        self._file, self._path = file, file.path
        self._members: dict[str, tuple[int, int]] = {}
        with self._file.open() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
            try:
                for count, member in enumerate(archive):
                    self._add(member, count)
            except tarfile.ReadError:
                # A download that was cut short still holds the members before the cut.
                if not self._members:
                    raise

    def _add(self, member: tarfile.TarInfo, count: int) -> None:
        if count >= _MOST_MEMBERS:
            raise InputError(f"{printable(self._path)} holds more than {_MOST_MEMBERS} files")
        if member.issparse():
            raise InputError(f"{self.label(member.name)} is stored as a sparse file; unpack the archive")
        if member.isreg():
            room = member.size if self._file.compression else self._file.size - member.offset_data
            self._members[str(PurePosixPath(member.name))] = (
                member.offset_data,
                max(0, min(member.size, room)),
            )

    def names(self) -> list[str]:
        return list(self._members)

    def label(self, name: str) -> str:
        return printable(f"{self._path}:{name}")

    def open(self, name: str) -> Member:
        return Member(self._file.open(), *self._members[name])


class ZipFolder:
    def __init__(self, path: Path) -> None:
        self._path = path
        with zipfile.ZipFile(path) as archive:
            self._sizes = {item.filename: item.file_size for item in archive.infolist() if not item.is_dir()}

    def names(self) -> list[str]:
        return list(self._sizes)

    def label(self, name: str) -> str:
        return printable(f"{self._path}:{name}")

    def open(self, name: str) -> Member:
        with zipfile.ZipFile(self._path) as archive:
            return Member(archive.open(name), 0, self._sizes[name])
