"""A kernel as its module holds it, before anything is compiled."""

import functools
import threading
from collections.abc import Callable
from types import MethodType, ModuleType
from typing import Any

_making = threading.RLock()


class Kernel:
    """Stands in for Numba's dispatcher, whose attributes it offers too, and makes it on first use."""

    def __init__(self, function: Any, options: dict[str, Any], compiler: Callable[[], ModuleType]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.targetoptions, self._compiler = function, options, compiler
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._dispatcher or self.dispatcher())(*arguments, **keywords)

    def dispatcher(self) -> Any:
        """What Python calls."""
        backend = self._compiler()
        with _making:
            self._dispatcher = self._dispatcher or backend.for_python(self)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._compiler().for_caller(self)._numba_type_

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.dispatcher(), name)

    def __get__(self, instance: Any, _: Any = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __reduce__(self) -> Any:
        by_value = self.py_func.__module__ == "__main__" or "<" in self.py_func.__qualname__
        return self.dispatcher().__reduce__() if by_value else self.py_func.__qualname__
