"""Lets a package export names whose modules are loaded on first use, so `check` starts quickly."""

import ast
import functools
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for the names in its `__all__`.

    The package imports them under `if TYPE_CHECKING`. Those very lines say where each is found, so
    the type checker and the program cannot disagree.
    """
    module = sys.modules[package]

    @functools.cache
    def homes() -> dict[str, str]:
        """The module that each name is imported from."""
        tree = ast.parse(Path(module.__file__ or "").read_text("utf-8"))
        imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
        return {
            alias.name: "." * node.level + (node.module or "")
            for node in imports
            for alias in node.names
        }

    def find(name: str) -> Any:
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes()[name], package), name)

    def listing() -> list[str]:
        return sorted({*vars(module), *module.__all__})

    return find, listing
