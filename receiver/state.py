"""Copy an object's whole state into plain data and back, for checkpoints and hand-overs.

This stands in for pickle, which would run code named by the data. Only classes from
trusted modules are rebuilt, by setting their attributes.
"""

import sys
from collections import deque
from contextlib import suppress
from enum import Enum
from importlib import util
from pathlib import Path
from types import MemberDescriptorType, SimpleNamespace
from typing import Any

import numpy as np

from receiver.kernels.compiling import aligned_zeros
from receiver.settings import Settings

_trusted_modules = {"receiver", "blocks"}
_trusted_folders: set[Path] = set()
_COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


class StateError(TypeError):
    """The object holds something that is not data, such as a function or an open file."""


def trust_module(name: str) -> None:
    """Allow the classes of a module that the user chose to load, such as a detector of their own."""
    _trusted_modules.add(name.partition(".")[0])


def trust_folder(folder: Path) -> None:
    """Allow the classes of the modules that lie beside such a file."""
    _trusted_folders.add(folder)


def freeze(value: Any) -> tuple[Any, list[np.ndarray]]:
    """A tree of lists and scalars that msgpack can hold, and the arrays it refers to (not copied).

    An object reached twice is stored once. Two views of one array come back as separate arrays.
    """
    arrays: list[np.ndarray] = []
    seen: dict[int, tuple[int, Any]] = {}

    def walk(item: Any) -> Any:
        kind = type(item)
        if kind is int and not -(2**63) <= item < 2**64:
            return ["integer", str(item)]
        if item is None or kind in (bool, int, float, str, bytes):
            return item
        if kind is complex:
            return ["complex", item.real, item.imag]
        if isinstance(item, np.generic):
            return ["scalar", walk(np.asarray(item))]
        if id(item) in seen:
            return ["same", seen[id(item)][0]]
        node = describe(item)
        seen[id(item)] = (len(seen), item)
        return node

    def describe(item: Any) -> list[Any]:
        kind = type(item)
        if kind is np.ndarray and not item.dtype.hasobject:
            arrays.append(np.ascontiguousarray(item).reshape(-1).view(np.uint8))
            layout = item.dtype.str if item.dtype.names is None else item.dtype.descr
            return ["array", len(arrays) - 1, layout, list(item.shape), item.dtype.isalignedstruct]
        if kind in _COLLECTIONS.values():
            return [kind.__name__, [walk(part) for part in item]]
        if kind is deque:
            return ["deque", [walk(part) for part in item], item.maxlen]
        if kind is dict:
            return ["dict", [[walk(key), walk(part)] for key, part in item.items()]]
        if kind is np.random.Generator:
            return ["generator", walk(item.bit_generator.state)]
        if kind is SimpleNamespace:
            return ["namespace", walk(dict(vars(item)))]
        if _is_trusted(kind.__module__) and "<" not in kind.__qualname__:
            name = f"{kind.__module__}:{kind.__qualname__}"
            if isinstance(item, Settings):
                return ["settings", name, walk(item.model_dump(exclude_unset=True))]
            if isinstance(item, tuple):
                return ["record", name, [walk(part) for part in item]]
            if isinstance(item, Enum):
                return ["member", name, item.name]
            slots = [slot for base in kind.__mro__ for slot in vars(base).get("__slots__", ())]
            if (slots or hasattr(item, "__dict__")) and not isinstance(item, list | dict | set | np.ndarray):
                held = {
                    slot: getattr(item, slot) for slot in slots if slot[:2] != "__" and hasattr(item, slot)
                }
                return ["object", name, walk(held | getattr(item, "__dict__", {}))]
        raise StateError(f"cannot save the state of a {kind.__module__}.{kind.__qualname__}")

    try:
        return walk(value), arrays.copy()
    except RecursionError:
        raise StateError("cannot save a state that refers to itself") from None
    finally:
        # The two functions are a cycle, which would keep every array until the next full collection.
        seen.clear()
        arrays.clear()


def thaw(tree: Any, arrays: list[np.ndarray]) -> Any:
    """Rebuild what `freeze` described, with its own copy of every array."""
    seen: list[Any] = []

    def walk(node: Any) -> Any:
        match node:
            case ["integer", digits]:
                return int(digits)
            case ["complex", real, imaginary]:
                return complex(real, imaginary)
            case ["scalar", array]:
                return walk(array)[()]
            case ["same", number]:
                return seen[number]
            case list():
                seen.append(build(node))
                return seen[-1]
        return node

    def build(node: list[Any]) -> Any:
        match node:
            case ["array", number, layout, shape, padded]:
                return _array(arrays[number], layout, tuple(shape), padded)
            case [kind, parts] if kind in _COLLECTIONS:
                return _COLLECTIONS[kind]([walk(part) for part in parts])
            case ["deque", parts, longest]:
                return deque([walk(part) for part in parts], longest)
            case ["dict", pairs]:
                return {walk(key): walk(part) for key, part in pairs}
            case ["generator", state]:
                return _generator(walk(state))
            case ["namespace", attributes]:
                return SimpleNamespace(**walk(attributes))
            case ["member", name, member]:
                return _trusted_class(name, Enum)[member]
            case ["settings", name, values]:
                return _trusted_class(name, Settings).parse(walk(values))
            case ["record", name, parts]:
                return tuple.__new__(_trusted_class(name, tuple), [walk(part) for part in parts])
            case ["object", name, attributes]:
                instance = object.__new__(_trusted_class(name, object))
                for key, value in walk(attributes).items():
                    if isinstance(getattr(type(instance), key, None), MemberDescriptorType):
                        object.__setattr__(instance, key, value)
                    else:
                        vars(instance)[key] = value
                return instance
        raise StateError(f"unknown entry {node[:1]!r} in a saved state")

    try:
        return walk(tree)
    finally:  # As in `freeze`.
        seen, arrays = [], []


def clone(value: Any) -> Any:
    """An independent copy, made the way a checkpoint is."""
    return thaw(*freeze(value))


def _array(raw: np.ndarray, layout: Any, shape: tuple[int, ...], padded: bool) -> np.ndarray:
    fields = layout if isinstance(layout, str) else [tuple(field) for field in layout if field[0]]
    dtype = np.dtype(fields, align=padded)
    if dtype.hasobject:
        raise StateError("a saved array cannot hold objects")
    stored = raw.view(dtype).reshape(shape)
    array = aligned_zeros(shape, dtype)
    array[...] = stored
    return array


def _generator(state: dict[str, Any]) -> np.random.Generator:
    kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
    bits = kinds[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)


def _is_trusted(module: str) -> bool:
    top = module.partition(".")[0]
    if top in _trusted_modules:
        return True
    # A file in the folder counts only if it is what that name would import.
    spec = None
    with suppress(ImportError, ValueError):
        spec = util.find_spec(top) if _trusted_folders else None
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    if any(place and Path(place).parent in _trusted_folders for place in places):
        trust_module(top)
    return top in _trusted_modules


def _trusted_class(name: str, base: type) -> Any:
    module, _, path = name.partition(":")
    if not _is_trusted(module):
        raise StateError(f"a saved state names {name}, which is not part of the receiver")
    if module not in sys.modules:
        __import__(module)
    found: Any = sys.modules[module]
    for part in path.split("."):
        found = getattr(found, part, None)
    # A class that has moved since is still offered by its old module.
    if not (isinstance(found, type) and issubclass(found, base) and _is_trusted(found.__module__)):
        raise StateError(f"a saved state names {name}, which is not a class of that module")
    return found
