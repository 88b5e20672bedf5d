"""Loading plug-ins from a file, and pickling them for a worker. No pickle is ever stored."""

import contextlib
import inspect
import io
import sys
import traceback
import types
import uuid
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from tumblelab.errors import InputError
from tumblelab.settings.files.textfile import read_text
from tumblelab.settings.registry import registrations
from tumblelab.simulation.plugins.fingerprint import Fingerprint
from tumblelab.simulation.plugins.identity import METHODS, as_plugin_list, fingerprint_of, name_of
from tumblelab.simulation.plugins.introspection import compiled, is_users, reduce_wrapper

_FILE_LIMIT_IN_BYTES = 10_000_000


def load_plugins(path: Path) -> list[Any]:
    """Run a file and return its plug-ins: its list `plugins`, or else its objects, its classes or its functions."""
    module = types.ModuleType(f"tumblelab_plugin_{path.stem}".replace(".", "_"))
    module.__file__, sys.modules[module.__name__] = str(path.absolute()), module
    source, registered = read_text(path, _FILE_LIMIT_IN_BYTES), registrations()
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # for the modules beside it
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
        found = _plugins_in(module, path.stem)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == module.__file__
        ]
        place = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"the plug-in file {path} raised {type(error).__name__}{place}: {error}") from error
    if not found and registrations() == registered:
        raise InputError(f"{path} has no plug-in. Define a class with act(self, cell) or measure(self, cell).")
    return as_plugin_list(found)


def _plugins_in(module: types.ModuleType, name: str) -> Any:
    names = vars(module)
    if "plugins" in names:
        return names["plugins"]
    able = {id(each): each for each in names.values() if any(callable(getattr(each, part, None)) for part in METHODS)}
    classes = [each for each in able.values() if inspect.isclass(each) and each.__module__ == module.__name__]
    if objects := [each for each in able.values() if not inspect.isclass(each) and not inspect.ismodule(each)]:
        return objects
    if classes := [kind for kind in classes if not any(kind in other.__mro__[1:] for other in classes)]:
        for kind in classes:
            try:
                inspect.signature(kind).bind()
            except TypeError:
                advice = f"End the file with: plugins = [{kind.__name__}(...)]"
                raise InputError(f"the plug-in {kind.__name__} needs arguments. {advice}") from None
        return [kind() for kind in classes]
    functions = {part: names[part] for part in METHODS if part in names}
    return [types.SimpleNamespace(__name__=name, **functions)] if functions else []


def pack(plugins: Sequence[Any]) -> bytes:
    """Pickle plug-ins together with the user's code that they use, which a cluster's workers could not import."""
    reached: dict[types.ModuleType, set[str]] = {}
    for plugin in as_plugin_list(plugins):
        for module, names in fingerprint_of(plugin).modules.items():
            reached.setdefault(module, set()).update(names)
    with contextlib.suppress(Exception):
        return _dumps(plugins, reached)
    # A module that cannot be copied may still be there for the workers to import.
    defining = {each.__module__ for plugin in plugins for each in _definitions(plugin) if is_users(each)}
    try:
        return _dumps(plugins, {module: names for module, names in reached.items() if module.__name__ in defining})
    except Exception as error:
        listed = ", ".join(map(name_of, plugins))
        raise InputError(f"the plug-in(s) {listed} cannot be sent to a worker: {error}.") from None


def _definitions(plugin: Any) -> list[Any]:
    methods = [getattr(plugin, part, None) for part in METHODS]
    return [*type(plugin).__mro__, *filter(inspect.isfunction, methods)]


def _dumps(plugins: Sequence[Any], modules: Mapping[types.ModuleType, Collection[str]]) -> bytes:
    with contextlib.ExitStack() as registered, io.BytesIO() as file:
        for module in modules:
            name = module.__name__
            if sys.modules.get(name) is module and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        _Copier(file, modules).dump(list(plugins))
        return file.getvalue()


class _Call:
    """A placeholder that is unpickled as the result of a call, made once however often the pickle refers to it."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _new_module(names: dict[str, Any]) -> types.ModuleType:
    module = types.ModuleType(names["__name__"])
    vars(module).update(names)
    return module


def _same(value: Any) -> Any:
    return value


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler whose pickles give new classes, functions and globals each time that they are loaded.

    cloudpickle's own would find a class that the process has already, and overwrite its methods and attributes.
    """

    def __init__(self, file: io.BytesIO, modules: Mapping[types.ModuleType, Collection[str]]) -> None:
        super().__init__(file)
        self._modules, self._copies = modules, {}
        for module in modules:
            names = vars(module)
            header = {name: names[name] for name in ("__name__", "__package__", "__file__") if name in names}
            self._copies[module] = _Call(_new_module, header)
            self.globals_ref[id(names)] = _Call(vars, self._copies[module])  # its functions share the copy's globals

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType) and value in self._modules:
            return _same, (self._copies[value],), {name: vars(value)[name] for name in sorted(self._modules[value])}
        if (pieces := reduce_wrapper(value)) and not _is_of_a_library(value):
            if pieces[0] is compiled and "uuid" in (states := pieces[1][1]):
                # Machine code has its globals built in, so a worker may reuse it only while they are the same.
                (fingerprint := Fingerprint()).add("", value)
                states["uuid"] = uuid.uuid4().hex if fingerprint.unreadable else repr(fingerprint.parts)
            return pieces
        pieces = super().reducer_override(value)
        if isinstance(value, type) and pieces is not NotImplemented and len(pieces) > 2:
            build, (*arguments, _, extra), *rest = pieces  # without the id under which cloudpickle tracks the class
            return build, (*arguments, None, extra), *rest
        return pieces


def _is_of_a_library(wrapper: Any) -> bool:
    """Whether a worker finds this very wrapper by its name."""
    module = sys.modules.get(getattr(wrapper, "__module__", ""))
    return module is not None and not is_users(module) and vars(module).get(getattr(wrapper, "__name__", "")) is wrapper


def unpack(packed: bytes) -> list[Any]:
    """Make fresh copies of packed plug-ins, so that every event starts from the same state and shares none."""
    try:
        return cloudpickle.loads(packed) if packed else []
    except Exception as error:
        raise InputError(f"a worker cannot load the plug-ins: {error}. Install there what they import.") from None
