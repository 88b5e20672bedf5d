"""Telling the user's own code from that of Python and of installed libraries."""

import functools
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()


def namespace_of(definition: Any) -> dict[str, Any]:
    """The globals of a module, or of the module in which a function or a class was written."""
    if isinstance(definition, types.ModuleType):
        return vars(definition)
    if isinstance(definition, types.FunctionType):
        return definition.__globals__  # a decorator may have copied another function's __module__
    return getattr(sys.modules.get(definition.__module__), "__dict__", {"__name__": definition.__module__})


def package_of(definition: Any) -> str:
    return str(namespace_of(definition).get("__name__")).partition(".")[0]


def is_users(definition: Any) -> bool:
    """Whether a module, a function or a class is neither Python's, nor tumblelab's, nor of an installed library."""
    names, package = namespace_of(definition), package_of(definition)
    file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    if package == "__main__" or package.startswith("tumblelab_plugin_"):
        return True
    if file is None:
        parent = sys.modules.get(package)
        if parent is not None and vars(parent) is not names:
            return is_users(parent)
        return package not in sys.stdlib_module_names
    return package != "tumblelab" and not _is_installed(file, package)


@functools.cache
def _is_installed(file: str, package: str) -> bool:
    path = Path(file)
    if path.suffix in (".so", ".pyd"):  # there is no code to read
        return True
    if package in sys.stdlib_module_names and path.resolve().is_relative_to(_STANDARD_LIBRARY):
        return True
    # A folder's name alone proves nothing. An installer leaves its records beside the packages.
    return any(
        any(folder.glob("*.*-info" if folder.name in ("site-packages", "dist-packages") else f"{package}-*.dist-info"))
        for folder in path.parents
    )
