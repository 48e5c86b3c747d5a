"""Numba's dispatchers, on our pipeline and our cache. They use its private names: see plain_numba.py."""

import itertools
import re
import secrets
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import bytecode, serialize, sigutils, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult, compile_result
from numba.core.imputils import lower_constant
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.extending import models, register_model

from receiver.kernels import borrowing, self_contained, store
from receiver.kernels.activity import LOADING, check_may_compile, doing
from receiver.kernels.fingerprint import Uncacheable, digest, fingerprint, is_recursive, spell_class
from receiver.kernels.lazy import Kernel
from receiver.kernels.self_contained import Part, SelfContainedCompiler, callers_flags

_KEY_DIGITS = 32
# Those of Numba's settings that change the machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")

# Numba numbers its symbols from 1 in every process. Cached code from two must not share a name.
bytecode.FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))

_parts: dict[tuple[Kernel, bool], Any] = {}


def for_python(kernel: Kernel) -> Any:
    return _make(CPUDispatcher, kernel, {})


def for_caller(kernel: Kernel) -> Any:
    """A callee counts references if its caller does, unless it says otherwise."""
    if (flags := callers_flags()) is None:
        return kernel.dispatcher()
    options = {"_nrt": flags.nrt} | kernel.targetoptions
    key = kernel, options["_nrt"]
    if key not in _parts:
        part = options | {"no_cpython_wrapper": True}
        _parts[key] = kernel.dispatcher() if is_recursive(kernel) else _make(_PartDispatcher, kernel, part)
    return _parts[key]


def get_ready() -> None:
    """All that cached code needs. Compiling needs far more of Numba, and SciPy with it."""
    with doing(LOADING):
        rtsys.initialize(cpu_target.target_context)


def _make(kind: type, kernel: Kernel, more: dict[str, Any]) -> Any:
    options = {"_nrt": True} | kernel.targetoptions | more | {"no_cfunc_wrapper": True}
    dispatcher = kind(kernel.py_func, {}, options, SelfContainedCompiler)
    dispatcher._cache = _Cache(kernel, options)
    return dispatcher


class _PartType(types.Dispatcher):
    """As a value it is nothing. Numba would write its address into callers, which rules out caching."""


register_model(_PartType)(models.OpaqueModel)
lower_constant(_PartType)(lambda context, *_: context.get_dummy_value())


class _PartDispatcher(CPUDispatcher):
    @property
    def _numba_type_(self) -> Any:
        return _PartType(self)

    def add_overload(self, result: CompileResult) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _Entries:
    """One kernel's files in the store."""

    def __init__(self, kernel: Kernel, options: dict[str, Any]) -> None:
        function = kernel.py_func
        self._kernel, self._file = kernel, function.__code__.co_filename
        self._name = re.sub(r"[^\w.]", "", f"{function.__module__}.{function.__qualname__}")[-80:]
        self._variant = digest(*(options.get(name) for name in ("_nrt", "no_cpython_wrapper")))

    @property
    def _source_stamp(self) -> tuple[str, ...]:
        return fingerprint(self._kernel), self._variant, _toolchain()

    def load(self, arguments: tuple[Any, ...]) -> Any:
        content = store.read(self._file, self._name, self._key(arguments))
        return content and serialize.loads(content)

    def save(self, arguments: tuple[Any, ...], entry: Any) -> None:
        store.write(self._file, self._name, self._key(arguments), serialize.dumps(entry))

    def _key(self, arguments: tuple[Any, ...]) -> str:
        return digest(self._source_stamp, [_spell_type(kind) for kind in arguments])[:_KEY_DIGITS]


class _Cache(NullCache):
    def __init__(self, kernel: Kernel, options: dict[str, Any]) -> None:
        self._cache_file = _Entries(kernel, options)
        self._is_part = options.get("no_cpython_wrapper", False)

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        get_ready()
        entry = None
        # An entry may name a class that has since moved.
        with suppress(Uncacheable, ImportError, AttributeError):
            entry = self._cache_file.load(sigutils.normalize_signature(signature)[0])
        if entry is None:
            check_may_compile()
            return None
        if self._is_part:
            return _rebuild_part(context, *entry)
        outside_symbols, payload = entry
        if not all(map(llvm.address_of_symbol, outside_symbols)):
            context.refresh()
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        if result.library.has_dynamic_globals or result.lifted:
            return
        entry = _reduce_part(result) if self._is_part else _reduce_whole(result)
        with suppress(Uncacheable):
            _spell_type(result.signature.return_type)
            self._cache_file.save(sigutils.normalize_signature(signature)[0], entry)


class _WithoutModule:
    """An environment that unpickles without the module it came from, whose globals machine code never reads.

    Importing those of Numba's own functions can take a second, since they bring SciPy.
    """

    def __init__(self, environment: Any) -> None:
        self._rebuild, (_, *self._rest) = environment.__reduce__()

    def __reduce__(self) -> Any:
        return self._rebuild, (numba.__name__, *self._rest)


def _reduce_whole(result: CompileResult) -> tuple[Any, ...]:
    *payload, environments = result._reduce()
    return _outside_symbols(result), (*payload, tuple(map(_WithoutModule, environments)))


def _reduce_part(result: CompileResult) -> tuple[Any, ...]:
    result.fndesc.typemap = result.fndesc.calltypes = None
    environments = result._find_referenced_environments()
    return result.library.bitcode, result.fndesc, result.signature, environments


def _rebuild_part(context: Any, bitcode: bytes, fndesc: Any, signature: Any, environments: Any) -> Any:
    library = Part(context.codegen(), fndesc.qualname)
    library.restore(bitcode)
    return compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=library,
        library=library,
        fndesc=fndesc,
        signature=signature,
        objectmode=False,
        lifted=(),
        referenced_envs=environments,
    )


def _outside_symbols(result: CompileResult) -> list[str]:
    """Numba's helpers that the code calls. Some exist only once the rest of Numba has been imported."""
    module = result.library._final_module
    declared = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
    return [name for name in declared if llvm.address_of_symbol(name)]


def _spell_type(kind: Any) -> str:
    """A type's own name leaves out a named tuple's fields, which compiled code knows by position."""
    if isinstance(kind, types.Callable):
        raise Uncacheable("a function is passed to a kernel")
    named = isinstance(kind, types.BaseNamedTuple | types.EnumMember)
    members = [_spell_type(member) for member in kind] if isinstance(kind, types.BaseTuple) else []
    return digest(str(kind), named and spell_class(kind.instance_class), members)


@cache
def _toolchain() -> str:
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
    pipeline = [Path(file).read_bytes() for file in (__file__, self_contained.__file__, borrowing.__file__)]
    return digest(versions, cpu_target.target_context.codegen().magic_tuple(), settings, pipeline)
