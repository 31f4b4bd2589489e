"""Lets a package offer names without loading their modules until they are used."""

import importlib
import sys
from collections.abc import Callable, Sequence
from typing import Any


def lazy_names(package: str, modules: Sequence[str]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's `__getattr__` and `__dir__`. A name in its `__all__` is looked for in `modules`, in order."""
    namespace = vars(sys.modules[package])

    def find(name: str) -> Any:
        for module in modules if name in namespace["__all__"] else ():
            found = getattr(importlib.import_module(f"{package}.{module}"), name, None)
            if found is not None:
                namespace[name] = found
                return found
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: list(namespace["__all__"])
