"""A Sphinx extension that writes a page for each public name, lists the pages by task, and links the names."""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from numpydoc.docscrape import NumpyDocString
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

import tumblelab
from public_api import TASKS, classes_from, members, names_by_task, public_objects

OBJECTS = public_objects()


def import_path(name):
    return f"{'tumblelab' if name in tumblelab.__all__ else OBJECTS[name].__module__}.{name}"


def page_of(name):
    """Classes have their own folder, since some file systems take `Fit` and `fit` for one name."""
    return f"api/classes/{name}" if inspect.isclass(OBJECTS[name]) else f"api/{name}"


def sections(thing):
    return NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))


def page_text(name, manual):
    thing, title = OBJECTS[name], f"tumblelab.{name}" if name in tumblelab.__all__ else name
    lines = [name, "=" * len(name), ""]
    if inspect.isclass(thing):
        listed = {each.strip() for entry in sections(thing)["Attributes"] for each in entry.name.split(",")}
        others = [key for key, member in members(thing).items() if member and key not in listed]
        lines += [f".. auto{'exception' if issubclass(thing, BaseException) else 'class'}:: {import_path(name)}", ""]
        for key in sorted(others, key=lambda key: inspect.isfunction(members(thing)[key])):
            kind = "method" if inspect.isfunction(members(thing)[key]) else "property"
            lines += [f"   .. auto{kind}:: {key}", ""]
        if sources := [key for key, each in OBJECTS.items() if key != name and thing in classes_from(each, OBJECTS)]:
            lines[3:3] = [f"You get one from {', '.join(f'`{key}`' for key in sources)}.", ""]
    else:
        lines += [f".. autofunction:: {title}", ""]
    return "\n".join([*lines, f"In the manual: {', '.join(f':doc:`/{page}`' for page in manual.split())}.", ""])


def write_pages(app):
    shutil.rmtree(Path(app.srcdir, "api"), ignore_errors=True)
    Path(app.srcdir, "api", "classes").mkdir(parents=True)
    for task, names in names_by_task().items():
        for name in names:
            Path(app.srcdir, f"{page_of(name)}.rst").write_text(page_text(name, TASKS[task][1]), encoding="utf-8")


def list_pages(app, page, source):
    if page == "api":
        for task, names in names_by_task().items():
            table = [".. autosummary::", "   :nosignatures:", "", *(f"   ~{import_path(name)}" for name in names)]
            tree = ["```{toctree}", ":hidden:", *map(page_of, names), "```"]
            source[0] += "\n".join(["", f"## {task}", "", "```{eval-rst}", *table, "```", "", *tree, ""])


def hide_constructor(app, what, name, thing, options, signature, returns):
    """A class that documents no parameters is not for users to construct."""
    return ("", None) if inspect.isclass(thing) and not sections(thing)["Parameters"] else None


def link_manual(app, what, name, thing, options, lines):
    lines[:] = [re.sub(r"`*\bdocs/([\w-]+)\.md`*", r":doc:`/\1`", line) for line in lines]


def link_names(app, doctree):
    """In the reference and its overview, a public name in backticks links to its page."""
    if not re.match(r"python$|api\b", app.env.docname):
        return
    own_name = app.env.docname.rpartition("/")[2]
    own_members = members(OBJECTS[own_name]) if inspect.isclass(OBJECTS.get(own_name)) else {}
    for node in list(doctree.findall(nodes.literal)):
        target = node.astext().removesuffix("()")
        target = f"{own_name}.{target}" if target in own_members else target
        if re.fullmatch(r"[\w.]+", target) and not isinstance(node.parent, nodes.reference | addnodes.pending_xref):
            link = addnodes.pending_xref("", node.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            node.replace_self(link)


def resolve_short_name(app, env, node, text):
    """Find `Result`, `Result.events` or `tumblelab.Result` from any module."""
    name, dot, member = node["reftarget"].removeprefix("tumblelab.").partition(".")
    if node["refdomain"] == "py" and name in OBJECTS:
        if found := env.get_domain("py").objects.get(import_path(name) + dot + member):
            return make_refnode(app.builder, node.get("refdoc", "api"), found.docname, found.node_id, text)
    return None


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", link_manual)
    app.connect("doctree-read", link_names)
    app.connect("missing-reference", resolve_short_name)
