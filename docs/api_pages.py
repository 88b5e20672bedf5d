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
from public_api import TASKS, members, names_by_task, public_objects
from tumblelab.settings.schema import FIELDS

OBJECTS = public_objects()


def import_path(name):
    return f"{'tumblelab' if name in tumblelab.__all__ else OBJECTS[name].__module__}.{name}"


def page_of(name):
    """Classes have their own folder, since some file systems take `Fit` and `fit` for one name."""
    return f"api/classes/{name}" if inspect.isclass(OBJECTS[name]) else f"api/{name}"


def sections(thing):
    return NumpyDocString(inspect.cleandoc(thing.__doc__ or ""))


def class_lines(name):
    """The class with its attributes, properties and methods, in that order."""
    cls = OBJECTS[name]
    lines = [f".. auto{'exception' if issubclass(cls, BaseException) else 'class'}:: {import_path(name)}", ""]
    others = {key: member for key, member in members(cls).items() if member}
    for entry in sections(cls)["Attributes"]:
        keys = re.split(r",\s*", entry.name)
        others = {key: member for key, member in others.items() if key not in keys}
        lines += [f"   .. attribute:: {keys[0]}", *(f"{' ' * 18}{key}" for key in keys[1:])]
        lines += [f"      :type: {entry.type}", "", *(f"      {line}" for line in entry.desc), ""]
    for key in sorted(others, key=lambda key: inspect.isfunction(others[key])):
        lines += [f"   .. auto{'method' if inspect.isfunction(others[key]) else 'property'}:: {key}", ""]
    return lines


def page_text(name, manual):
    body = class_lines(name) if inspect.isclass(OBJECTS[name]) else [f".. autofunction:: {import_path(name)}", ""]
    pages = "; ".join(f":doc:`/{page}`" for page in manual.split())
    return "\n".join([name, "=" * len(name), "", *body, ".. rubric:: In the manual", "", pages, ""])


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


def drop_attributes(app, what, name, thing, options, lines):
    """`class_lines` puts them after the example, beside the properties."""
    lines[:] = re.sub(r"(?ms)^Attributes\n-+\n.*?(?=^[\w ]+\n-+$|\Z)", "", "\n".join(lines)).split("\n")


def link_names(app, doctree):
    """In the reference and its overview, a public name or a setting in backticks links to its page."""
    page = app.env.docname
    if not re.match(r"python$|api\b", page):
        return
    own_name = page.rpartition("/")[2]
    own_members = members(OBJECTS[own_name]) if inspect.isclass(OBJECTS.get(own_name)) else {}
    for node in list(doctree.findall(nodes.literal)):
        name = node.astext().removesuffix("()")
        if isinstance(node.parent, nodes.reference | addnodes.pending_xref):
            continue
        link = addnodes.pending_xref("", node.deepcopy(), refdoc=page, refdomain="py", reftype="obj")
        if "." in name and name in FIELDS:
            uri = app.builder.get_relative_uri(page, "settings")
            link = nodes.reference("", "", node.deepcopy(), internal=True, refuri=f"{uri}#all-settings")
        link["reftarget"] = f"{own_name}.{name}" if name in own_members else name
        node.replace_self(link)
    for node in list(doctree.findall(lambda node: type(node) is nodes.emphasis)):  # the type of a result
        if (name := node.astext().rpartition(" ")[2].removeprefix("tumblelab.")) in OBJECTS:
            node.replace_self(addnodes.pending_xref("", node.deepcopy(), refdomain="py", reftype="obj", reftarget=name))


def tidy(app, doctree):
    """Hide the internal modules, and set the dash after a parameter, which Sphinx leaves to smart quotes."""
    for node in list(doctree.findall(addnodes.desc_addname)):
        if node.astext() != "tumblelab.":
            node.parent.remove(node)
    for node in list(doctree.findall(lambda node: isinstance(node, nodes.Text) and " -- " in node)):
        if isinstance(node.parent, nodes.paragraph | nodes.inline):
            node.parent.replace(node, nodes.Text(node.replace(" -- ", " – ")))


def resolve_short_name(app, env, node, text):
    """Find `Result`, `Result.events` or `tumblelab.Result` from any module."""
    name, dot, member = node["reftarget"].removeprefix("tumblelab.").partition(".")
    if node["refdomain"] != "py" or name not in OBJECTS:
        return None
    found = env.get_domain("py").objects.get(import_path(name) + dot + member)
    return found and make_refnode(app.builder, node.get("refdoc", "api"), found.docname, found.node_id, text)


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", drop_attributes, priority=400)  # before napoleon
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", tidy)
    app.connect("missing-reference", resolve_short_name)
