"""HDF5 files, opened so that they cannot lead to any other file."""

from pathlib import Path
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.limits import MAX_LOADED_BYTES
from receiver.recordings.tracks import open_binary

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_ITEMS = 10_000


def open_hdf5(path: Path) -> Any:
    import h5py

    open_binary(path).close()  # So that it is known as an input, which HDF5's own opening would not show.
    # The cache holds a row of compressed chunks, or each would be inflated again for every read.
    return h5py.File(path, "r", locking=False, rdcc_nbytes=1 << 26)


def stored_datasets(group: Any, name: str) -> dict[str, Any]:
    """Every dataset by its path. Links are never followed, and data kept in other files is refused."""
    import h5py

    found: dict[str, Any] = {}
    waiting, seen = [("", group)], 0
    while waiting:
        prefix, group = waiting.pop()
        for key in group:
            seen += 1
            if seen > _MOST_ITEMS:
                raise InputError(f"{name} holds more than {_MOST_ITEMS} items")
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise _points_outside(name, key)
            if not isinstance(link, h5py.HardLink) or key.startswith("#"):
                continue
            item = group[key]
            if isinstance(item, h5py.Group):
                waiting.append((f"{prefix}{key}/", item))
            elif isinstance(item, h5py.Dataset):
                if item.is_virtual or item.external:
                    raise _points_outside(name, key)
                found[prefix + key] = item
    return found


def attribute(item: Any, key: str) -> Any:
    """One number or text, which writers store as a scalar or as an array of one; None if there is none."""
    values = np.ravel(item.attrs.get(key, []))
    if len(values) != 1:
        return None
    return values[0].decode(errors="replace") if isinstance(values[0], bytes) else values[0]


def check_chunks(dataset: Any, name: str) -> None:
    """A compressed chunk is inflated whole, however little of it is read."""
    size = dataset.dtype.itemsize
    for length in dataset.chunks or ():
        size *= length
    if size > MAX_LOADED_BYTES:
        raise InputError(f"{name} is stored in chunks over the limit of {MAX_LOADED_BYTES >> 20} MB")


def _points_outside(name: str, key: str) -> InputError:
    return InputError(
        f"{name}: `{printable(key)}` points to another file, which is not followed; open that file"
    )
