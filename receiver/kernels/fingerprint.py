"""A digest of all that a kernel's machine code depends on.

Numba freezes every global that a kernel reads. So the digest covers the kernel's bytecode and,
through any depth of imports, the constants, classes, modules and other kernels that it names.
"""

import hashlib
import opcode
import sys
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from receiver.kernels.lazy import Kernel

# Their versions are in every cache key, so a name says all about what they define.
_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range)
_LOAD_GLOBAL = opcode.opmap["LOAD_GLOBAL"]

_first_digests: WeakKeyDictionary[Kernel, str] = WeakKeyDictionary()


class Uncacheable(Exception):
    """The kernel depends on something that another process could not recognise."""


class _Recursive(Uncacheable):
    """Numba links such calls by address, as it loads them."""


def fingerprint(kernel: Kernel) -> str:
    return _Walk().of_kernel(kernel)


def is_recursive(kernel: Kernel) -> bool:
    """Whether it, or a kernel that it calls, calls itself."""
    try:
        fingerprint(kernel)
    except Uncacheable as error:
        return isinstance(error, _Recursive)
    return False


def spell_class(kind: type) -> str:
    """A named tuple or an enumeration: what compiled code knows of it."""
    if kind.__module__ == "__main__" or "<" in kind.__qualname__:
        raise Uncacheable(f"the class {kind.__name__} cannot be imported")
    members = [(member.name, member.value) for member in kind] if issubclass(kind, Enum) else None
    fields = getattr(kind, "_fields", None), getattr(kind, "_field_defaults", None)
    return repr((kind.__module__, kind.__qualname__, fields, members))


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="surrogatepass")).hexdigest()


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, str] = {}

    def of_kernel(self, kernel: Kernel) -> str:
        if self._seen.get(id(kernel.py_func)) == "":
            raise _Recursive
        found = digest(self._of_function(kernel.py_func), self._spell(kernel.targetoptions))
        # Code compiled before a global was reassigned is still in use, and must not pass for the new.
        if _first_digests.setdefault(kernel, found) != found:
            raise Uncacheable(f"something that {kernel.py_func.__name__} reads has changed")
        return found

    def _of_function(self, function: FunctionType, with_file: bool = False) -> str:
        if id(function) in self._seen:
            return self._seen[id(function)]
        self._seen[id(function)] = ""  # A function may call itself.
        code, module = function.__code__, str(function.__module__)
        global_names, names = map(sorted, _names(code))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        # An `@overload` changes what a name means without appearing in any kernel, so its file counts too.
        with_file = with_file or not module.startswith("receiver.")
        self._seen[id(function)] = digest(
            module,
            function.__qualname__,
            self._of_code(code),
            self._spell((function.__defaults__, function.__kwdefaults__)),
            [self._spell(cell, names) for cell in cells],
            self._of_namespace(function.__globals__, global_names, names),
            with_file and _file_digest(code.co_filename),
        )
        return self._seen[id(function)]

    def _of_code(self, code: CodeType) -> str:
        counts = code.co_argcount, code.co_kwonlyargcount, code.co_flags
        constants = [self._spell(constant) for constant in code.co_consts]
        variables = code.co_names, code.co_varnames, code.co_freevars
        return digest(code.co_code, code.co_exceptiontable, counts, constants, variables)

    def _of_namespace(self, namespace: dict[str, Any], read: list[str], names: list[str]) -> list[Any]:
        return [(name, self._spell(namespace[name], names)) for name in read if name in namespace]

    def _of_module(self, module: ModuleType, names: list[str]) -> str:
        if _is_library(module.__name__) or id(module) in self._seen:
            return module.__name__
        self._seen[id(module)] = ""  # Two modules may import each other.
        spelled = digest(module.__name__, self._of_namespace(vars(module), names, names))
        del self._seen[id(module)]
        return spelled

    def _spell(self, value: Any, names: list[str] | None = None) -> str:
        """`names` are those that the code at hand could look up in a module."""
        kind = type(value)
        if kind in _PLAIN:
            return repr(value)
        if kind is Kernel:
            return self.of_kernel(value)
        if kind is CodeType:
            return self._of_code(value)
        if isinstance(value, ModuleType):
            return self._of_module(value, names or [])
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return digest(
                kind, value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
            )
        if isinstance(value, Enum):
            return spell_class(kind) + value.name
        if isinstance(value, tuple | list):
            return digest(spell_class(kind), [self._spell(part, names) for part in value])
        if isinstance(value, set | frozenset | dict):
            return digest(sorted(map(self._spell, value.items() if kind is dict else value)))  # type: ignore[union-attr]
        if isinstance(value, type) and issubclass(value, tuple | Enum):
            return spell_class(value)
        return self._of_object(value)

    def _of_object(self, value: Any) -> str:
        # One of Numba's own dispatchers or intrinsics, or a function that it may have been taught.
        function = getattr(value, "py_func", None) or getattr(value, "_defn", value)
        if isinstance(function, FunctionType) and not _is_library(function.__module__):
            options = getattr(value, "targetoptions", None), repr(getattr(value, "locals", None))
            return digest(self._of_function(function, with_file=True), self._spell(options))
        module = str(getattr(value, "__module__", None) or type(value).__module__)
        if _is_library(module) and hasattr(value, "__name__") and not hasattr(value, "_dispatcher"):
            return f"{module}.{value.__name__}"
        # Dtypes, and the types of Numba and LLVM, print as what they are.
        if isinstance(value, np.dtype) or any(base.__name__ == "Type" for base in type(value).__mro__):
            return str(value)
        raise Uncacheable(f"a kernel reads a {type(value).__name__}")


@cache
def _names(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The globals that it reads, and all its names, attributes included. `dis` would slow every start."""
    read, names, high = set(), set(code.co_names), 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == _LOAD_GLOBAL:
            read.add(code.co_names[(high | low) >> 1])
        high = (high | low) << 8 if operation == opcode.EXTENDED_ARG else 0
    for inner in (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)):
        read, names = read | inner[0], names | inner[1]
    return frozenset(read), frozenset(names)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


@cache
def _file_digest(path: str) -> str:
    with suppress(OSError, ValueError):  # A notebook's cell has no file.
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return ""
