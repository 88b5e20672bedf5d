"""Plug-ins on their way: from a file into this process, and from here to a worker. No pickle is ever stored."""

import inspect
import sys
import traceback
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from tumblelab.errors import InputError
from tumblelab.settings.registry import registrations
from tumblelab.settings.textfile import read_text
from tumblelab.simulation.plugins.identity import METHODS, checked, is_users, name_of

_FILE_LIMIT_IN_BYTES = 10_000_000


def load_plugins(path: Path) -> list[Any]:
    """Run a file. Its plug-ins are its list `plugins`, or else its objects, its classes or its functions."""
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
    return checked(found)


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
    """With the code of the user's modules, which a cluster's workers could not import."""
    definitions = [each for plugin in checked(plugins) for each in _definitions(plugin) if is_users(each)]
    modules = {sys.modules.get(each.__module__) for each in definitions} - {None}
    modules = {each for each in modules if each and each.__name__ not in cloudpickle.list_registry_pickle_by_value()}
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(list(plugins))
    except Exception as error:
        names = ", ".join(map(name_of, plugins))
        raise InputError(f"the plug-in(s) {names} cannot be sent to a worker: {error}.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _definitions(plugin: Any) -> list[Any]:
    methods = [getattr(plugin, part, None) for part in METHODS]
    return [*type(plugin).__mro__, *filter(inspect.isfunction, methods)]


def unpack(packed: bytes) -> list[Any]:
    """Fresh copies, so that every event starts with its plug-ins as they were given."""
    try:
        return cloudpickle.loads(packed) if packed else []
    except Exception as error:
        raise InputError(f"a worker cannot load the plug-ins: {error}. Install there what they import.") from None
