"""Checking that a plug-in is the one with which a stored result was started, by its name and its fingerprint.

That record is the plug-in's identity, and holds only digests. One without a "version" has those of the class and of
the attributes alone. It is compared by them, with a warning, and then replaced.
"""

import inspect
import logging
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from tumblelab.errors import InputError
from tumblelab.phrasing import either
from tumblelab.simulation.plugins.fingerprint import Fingerprint
from tumblelab.simulation.plugins.state import attribute_digests, attributes, class_digest, nested_objects, seems_users

METHODS = ("act", "measure")
IDENTITY_VERSION = 2
_MOST_NAMED = 6
_log = logging.getLogger(__name__)

Identity = dict[str, Any]


def as_plugin_list(plugins: Any) -> list[Any]:
    """Return the argument `plugins` as a list, or raise InputError if anything in it is not a plug-in."""
    if not isinstance(plugins, list | tuple) or any(hasattr(plugins, method) for method in METHODS):
        raise InputError("plugins takes a list, like plugins=[Trap()].")
    for plugin in plugins:
        if inspect.isclass(plugin):
            raise InputError(f"the plug-in {plugin.__name__} is a class. Give an object, like {plugin.__name__}().")
        if not any(callable(getattr(plugin, method, None)) for method in METHODS):
            raise InputError(f"the plug-in {name_of(plugin)} has neither act(cell) nor measure(cell).")
    return list(plugins)


def name_of(plugin: Any) -> str:
    return str(getattr(plugin, "__name__", type(plugin).__name__))


def fingerprint_of(plugin: Any) -> Fingerprint:
    objects = {"self": plugin} | {f"self.{path}": each for path, each in nested_objects(plugin).items()}
    fingerprint = Fingerprint(objects.values())
    for label, each in objects.items():
        fingerprint.add(f"the class of {label}", type(each))
        for container in list, dict, set:
            if isinstance(each, container):
                fingerprint.add(f"the items of {label}", container(each))
    for path, value in attributes(plugin).items():
        fingerprint.add(f"self.{path}", value)
    return fingerprint


def identify(plugin: Any) -> Identity:
    """Make the record of a plug-in that summary.json and checkpoints store."""
    fingerprint = fingerprint_of(plugin)
    return {
        "name": name_of(plugin),
        "version": IDENTITY_VERSION,
        "python": "{}.{}".format(*sys.version_info),
        "attributes": attribute_digests(plugin),
        "parts": fingerprint.parts,
        "files": fingerprint.file_digests(),
        "unreadable": fingerprint.unreadable,
        "source": fingerprint.source_digest() if fingerprint.unreadable else None,
    }


def changes_since_start(plugin: Any, first: Identity) -> dict[str, str | None]:
    """Return the digests of the parts that have changed while the plug-in ran, such as a log in a global list.

    A file that has changed meanwhile is taken for its output, and is dropped from the identity `first`.
    """
    fingerprint = fingerprint_of(plugin)
    files = fingerprint.file_digests()
    written = [name for name, digest in first["files"].items() if files.get(name, digest) != digest]
    for name in written:
        _log.warning(f"The file {name} changed while the plug-in {first['name']} ran, and is taken for its output.")
    first["files"] = {name: digest for name, digest in first["files"].items() if name not in written}
    return {label: fingerprint.parts.get(label) for label in _differing(first["parts"], fingerprint.parts)}


def verify(
    stored: Identity,
    plugin: Any,
    accept: bool,
    when: Mapping[str, Any],
    state: Collection[str] = (),
    later: Mapping[str, str | None] | None = None,
) -> Identity:
    """Compare a plug-in with its `stored` identity, and return the identity to store from now on.

    A change raises InputError, unless `accept` is true. It is then recorded together with `when`. From a checkpoint
    come `state`, the attributes that will be restored, and `later`, which `changes_since_start` gave when it was saved.
    """
    if stored.get("version", 1) > IDENTITY_VERSION:
        raise InputError(f"the plug-in {stored['name']} was recorded by a newer tumblelab. Upgrade this one.")
    now = identify(plugin)
    changed = _changed(stored, now, plugin, state, later or {})
    if not changed and "version" not in stored:
        _log.warning(
            f"Of the plug-in {now['name']}, this result recorded only plain code and data. Those are unchanged."
        )
    elif not changed:
        if unreadable := ", ".join(now["unreadable"]):
            _log.warning(f"The source of the plug-in {now['name']} is unchanged, but {unreadable} cannot be compared.")
        return dict(stored)
    record = list(stored.get("accepted_changes", []))
    if changed:
        named = ", ".join(changed[:_MOST_NAMED]) + ", …" * (len(changed) > _MOST_NAMED)
        verb = "may have changed" if all(each.endswith("compared)") for each in changed) else "has changed"
        news = f"the plug-in {stored['name']} {verb} since this result was started: {named}."
        if stored["python"] != now["python"]:
            news += f" It ran under Python {stored['python']}."
        if not accept:
            option = either("--accept-changed-plugins", "accept_changed_plugins=True")
            raise InputError(f"{news} Give it as it was then, or start in a new folder. To go on anyway, add {option}.")
        _log.warning(f"Going on, although {news}")
        record.append({"changed": changed, **when})
    # The state must go on counting as changed, or the next checkpoint would leave it out.
    now["attributes"] |= dict.fromkeys(state, "state")
    return now | ({"accepted_changes": record} if record else {})


def verify_all(
    stored: Sequence[Identity], plugins: Sequence[Any], accept: bool, when: Mapping[str, Any]
) -> list[Identity]:
    require_names(stored, plugins)
    return [verify(then, plugin, accept, when) for then, plugin in zip(stored, plugins, strict=True)]


def _changed(
    then: Identity, now: Identity, plugin: Any, state: Collection[str], later: Mapping[str, str | None]
) -> list[str]:
    """List what differs between two identities of a plug-in, in words for a message."""
    if "version" not in then:
        paths = _differing(then["attributes"], attribute_digests(plugin, seems_users))
        return ["its code"] * (then["code"] != class_digest(plugin)) + [path for path in paths if path not in state]
    first, parts = then["parts"], now["parts"]
    restored = {f"self.{path}" for path in state}
    is_same_source = now["source"] is not None and now["source"] == then["source"]
    unreadable = [] if is_same_source else now["unreadable"]
    changed = [
        label
        for label in _differing(first, parts)
        if label not in restored and later.get(label, "") != parts.get(label)
    ]
    files = [f"the file {name}" for name, digest in then["files"].items() if now["files"].get(name) != digest]
    return changed + files + [f"{label} (which cannot be compared)" for label in unreadable]


def _differing(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    return [label for label in {**first, **second} if first.get(label) != second.get(label)]


def require_names(stored: Sequence[Identity], plugins: Sequence[Any]) -> None:
    """Raise InputError unless the plug-ins have the stored names, in the same order."""
    needed, given = [each["name"] for each in stored], list(map(name_of, as_plugin_list(plugins)))
    if needed != given:
        made_with = f"with the plug-in(s) {', '.join(needed)}" if needed else "without plug-ins"
        how = either("--plugin FILE.py", "plugins=[...]")
        advice = f"Give the same, in that order, with {how}" if needed else "Leave them out"
        raise InputError(f"this result was started {made_with}, but has now {', '.join(given) or 'none'}. {advice}.")
