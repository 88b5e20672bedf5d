"""A plug-in's fingerprint: hashes of its code, and of every value that this code names or its attributes hold.

The user's functions and classes are hashed by their bytecode, and a library's by their names. Any other object is
taken apart as pickle would, so no type needs to be known here. Hashing a pickle itself would not do: it holds line
numbers, and differs from one process to the next. Stored folders hold these hashes, so they must stay as they are.
"""

import collections
import contextlib
import dis
import functools
import gc
import hashlib
import importlib
import importlib.util
import inspect
import io
import os
import random
import sys
import threading
import types
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any

import cloudpickle
import numpy as np
from numba.core.types import Type as NumbaType

from tumblelab.simulation.plugins.introspection import is_users, namespace_of, nested_code, package_of, reduce_wrapper

_LOCKS = type(threading.Lock()), type(threading.RLock())
_DYNAMIC_LOOKUPS = {"globals", "eval", "exec"}
_LARGEST_FILE_IN_BYTES = 100_000_000


class Fingerprint:
    """The hashes of some values and of all that they refer to, in named parts so that a change can be located.

    `roots` are the objects whose attributes the caller passes to `add` itself. The first one's package counts as the
    user's even if it is installed.
    """

    def __init__(self, roots: Iterable[Any] = ()) -> None:
        roots = list(roots)
        self.parts: dict[str, str] = {}  # digests, by names that the user knows
        self.unreadable: list[str] = []  # the parts with an object that cannot be taken apart, but for its type
        self.files: dict[str, Path] = {}  # that exist, and are named by a text or a path
        self.modules: dict[types.ModuleType, set[str]] = {}  # the user's, each with the names that are read from it
        self._packages = {package_of(type(each)) for each in roots[:1]} - sys.stdlib_module_names - {"tumblelab"}
        self._labels: dict[Any, str] = {}
        self._waiting: collections.deque[tuple[str, Any, Any]] = collections.deque()
        self._label, self._folder = "", Path()  # of the part that is being read, and of its source file
        # Each object is kept beside its digest, so that its id is not used again. The global generators are seeded
        # anew in every process, and SciPy's distributions hold one.
        known = [*roots, np.random.mtrand._rand, random._inst]  # type: ignore[attr-defined]
        self._known = {id(each): (each, f"{type(each).__name__} {number}") for number, each in enumerate(known)}

    def add(self, label: str, value: Any) -> None:
        """Hash a value as the part `label`. The functions, classes and globals that it uses become further parts."""
        self._part(label, label, self._digest, value)
        while self._waiting:
            self._label, describe, value = self._waiting.popleft()
            self.parts[self._label] = self._read(describe, value)

    def _read(self, describe: Any, value: Any) -> str:
        try:
            return _hash(describe(value))
        except Exception:  # an object's own __reduce__ may raise anything
            self.unreadable += [self._label] * (self._label not in self.unreadable)
            return type(value).__name__

    def _part(self, key: Any, name: str, describe: Any, value: Any) -> str:
        """Queue a value to be hashed as a part of its own, once for each `key`, and return the part's label."""
        if key not in self._labels:
            label, number = name, 1
            while label in self.parts:
                label = f"{name} ({(number := number + 1)})"
            self._labels[key], self.parts[label] = label, ""
            self._waiting.append((label, describe, value))
        return self._labels[key]

    def _is_own(self, definition: Any) -> bool:
        if not (is_users(definition) or package_of(definition) in self._packages):
            return False
        if module := sys.modules.get(namespace_of(definition).get("__name__", "")):
            self.modules.setdefault(module, set())
        return True

    def _digest(self, value: Any) -> str:
        if isinstance(value, str | PurePath):
            self._note_file(str(value))
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            self._known[id(value)] = value, self._read(self._describe, value)
        return self._known[id(value)][1]

    def _describe(self, value: Any) -> Any:
        kind = type(value)
        if kind in (list, tuple):
            return kind.__name__, [self._digest(item) for item in value]
        if kind is dict:
            return "dict", [(self._digest(key), self._digest(item)) for key, item in value.items()]
        if isinstance(value, set | frozenset):
            return kind.__name__, sorted(map(self._digest, value))
        if kind in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if kind is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
            return str(value.dtype), value.shape, self._digest(content)
        if isinstance(value, type | types.FunctionType | types.ModuleType):
            return self._definition(value)
        if isinstance(value, (io.TextIOWrapper, io.BufferedReader, io.BufferedWriter, *_LOCKS)):
            if "r" in getattr(value, "mode", ""):
                self._note_file(str(getattr(value, "name", "")))
            return kind.__name__
        if isinstance(value, NumbaType | PurePath):
            return str(value)
        if isinstance(value, np.ufunc):  # that of np.frompyfunc shows its function to the garbage collector alone
            return value.__name__, [self._digest(each) for each in gc.get_referents(value) if callable(each)]
        # The pickles of SciPy's k-d trees hold addresses, and those of its FITPACK splines uninitialised memory.
        if package_of(kind) == "scipy" and hasattr(kind, "query_ball_point"):
            return self._digest([kind, value.data, value.boxsize])
        if package_of(kind) == "scipy" and hasattr(kind, "get_coeffs"):
            return self._digest([kind, value.get_knots(), value.get_coeffs(), getattr(value, "ext", None)])
        return self._reduced(value)

    def _reduced(self, value: Any) -> Any:
        """Describe an object by the pieces from which pickle would rebuild it, leaving out cached values."""
        kind, reducers = type(value), cloudpickle.Pickler.dispatch_table
        pieces = reduce_wrapper(value) or (reducers[kind](value) if kind in reducers else value.__reduce_ex__(4))
        if isinstance(pieces, str):  # it would be sent by name
            return pieces, self._digest(getattr(value, "__wrapped__", None))
        build, arguments, state, items, pairs = (*pieces, None, None, None)[:5]
        if type(state) is dict:
            cached = {name for name in state if isinstance(getattr(kind, str(name), None), functools.cached_property)}
            state = {name: state[name] for name in sorted(state.keys() - cached - {"__module__", "__doc__"}, key=str)}
        return self._digest([build, arguments, {} if state is None else state, list(items or ()), list(pairs or ())])

    def _definition(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return self._globals(value, _public(vars(value))) if self._is_own(value) else value.__name__
        if self._is_own(value):
            describe = self._class if isinstance(value, type) else self._function
            return self._part(id(value), f"the code of {value.__qualname__}", describe, value)
        if isinstance(value, type):
            return package_of(value), value.__qualname__
        # A library's decorator keeps the user's function, and its own arguments, in a closure.
        return package_of(value), value.__qualname__, [self._digest(each) for _, each in _closure(value)]

    def _class(self, kind: type) -> Any:
        members = {}
        for name, member in sorted(vars(kind).items()):
            if isinstance(member, types.FunctionType | staticmethod | classmethod | property):
                members[name] = self._digest(member)
            elif (callable(member) or not _is_special(name)) and name != "_abc_impl":
                if inspect.ismemberdescriptor(member):  # a slot, which a worker's copy of the class lacks
                    continue
                members[name] = self._part((id(kind), name), f"{kind.__qualname__}.{name}", self._digest, member)
        return [self._digest(each) for each in (type(kind), *kind.__bases__)], members

    def _function(self, function: types.FunctionType) -> Any:
        """Describe a function by its bytecode, so that comments, docstrings and line numbers do not count."""
        names, label = function.__globals__, function.__qualname__
        self._folder = Path(names.get("__file__") or ".").parent
        described: list[Any] = []
        for code in nested_code(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            described += code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_exceptiontable
            for number, step in enumerate(steps):
                argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
                described += step.opname, None if inspect.iscode(argument) else self._digest(argument)
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    described.append(self._global(names, argument, steps[number + 1 :]))
                elif step.opname == "IMPORT_NAME":
                    level, members = (each.argval for each in steps[number - 2 : number])
                    described.append(self._imported("." * level + argument, members or (), names.get("__package__")))
        held = {"defaults": (function.__defaults__, function.__kwdefaults__), "attributes": _attributes(function)}
        values = [(f"{name} in {label}", each) for name, each in _closure(function)]
        values += [(f"the {name} of {label}", each) for name, each in held.items() if any(each)]
        return described, [self._part((id(function), name), name, self._digest, each) for name, each in values]

    def _global(self, names: dict[str, Any], name: str, following: list[dis.Instruction]) -> Any:
        """Describe the global `name`. The `following` instructions tell which member of a module is read."""
        if name not in names and name in _DYNAMIC_LOOKUPS:
            return [self._global(names, each, []) for each in _public(names)]
        if name not in names or _is_special(name):
            return None
        value = names[name]
        if not isinstance(value, types.ModuleType):
            is_code = isinstance(value, type | types.FunctionType)
            return self._digest(value) if is_code else self._part((id(names), name), name, self._digest, value)
        member = following[0].argval if following and following[0].opname in ("LOAD_ATTR", "LOAD_METHOD") else ""
        if self._is_own(value) and member in _public(vars(value)):  # the rest of the module is out of reach
            self.modules.setdefault(value, set()).add(member)
            return self._global(vars(value), member, following[1:])
        return self._digest(value)

    def _globals(self, module: types.ModuleType, names: list[str]) -> Any:
        self.modules.setdefault(module, set()).update(names)
        return [(name, self._global(vars(module), name, [])) for name in names]

    def _imported(self, name: str, members: Iterable[str], package: str | None) -> Any:
        """Describe a module that a function imports. The user's is imported for that, and a library's is not."""
        with contextlib.suppress(ImportError, ValueError):
            name = importlib.util.resolve_name(name, package)
            spec = importlib.util.find_spec(name.partition(".")[0])
            if spec is None or spec.origin in ("built-in", "frozen"):
                return None
            unloaded = types.ModuleType(name)
            unloaded.__file__ = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
            if self._is_own(unloaded):
                __import__(name, fromlist=list(members))
                return self._digest(sys.modules[name])
        return None

    def _note_file(self, text: str) -> None:
        """Remember the file that this text names, if there is one, since it may be the plug-in's input."""
        if len(text) < 1000 and not text.endswith(".py") and ("." in text or os.sep in text):
            for path in Path(text), self._folder / text:
                with contextlib.suppress(OSError):
                    if path.is_file():
                        self.files.setdefault(text, path)

    def file_digests(self) -> dict[str, str]:
        return {name: _file_digest(path) for name, path in self.files.items()}

    def source_digest(self) -> str | None:
        """Hash the files of the user's modules. Return None if some code has no file, as in a notebook."""
        files = [getattr(module, "__file__", None) for module in self.modules]
        return _hash([_file_digest(Path(str(file))) for file in files]) if files and all(files) else None


def _file_digest(path: Path) -> str:
    try:
        if (found := path.stat()).st_size > _LARGEST_FILE_IN_BYTES:
            return _hash([found.st_size, found.st_mtime_ns])
        return _hash(hashlib.sha256(path.read_bytes()).hexdigest())
    except OSError:
        return "unreadable"


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _public(names: dict[str, Any]) -> list[str]:
    return sorted(name for name in names if not _is_special(name))


def _attributes(function: types.FunctionType) -> dict[str, Any]:
    return {name: vars(function)[name] for name in _public(vars(function))}


def _closure(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            yield name, cell.cell_contents


def _hash(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]
