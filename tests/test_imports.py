"""Which module imports which, and what is loaded when."""

import graphlib
import pkgutil
import subprocess
import sys
from collections import defaultdict

import grimp
import pytest

import tumblelab
from tumblelab.renderers import RENDERERS


def printed_by(program, folder):
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def parent(module):
    return module.rpartition(".")[0]


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too."""
    graph = grimp.build_graph("tumblelab", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # a CycleError names the circle
    assert order.index("tumblelab.results.result") < order.index("tumblelab.report.figures")


def test_no_subpackages_import_each_other_in_a_circle():
    graph, imports = grimp.build_graph("tumblelab", cache_dir=None), defaultdict(set)
    folders = {module: module if graph.find_children(module) else parent(module) for module in graph.modules}
    for module, folder in folders.items():
        others = {folders[each] for each in graph.find_modules_directly_imported_by(module)}
        # A folder's own modules may lie both above and below its subfolders.
        imports[folder] |= {each for each in others if each != folder and parent(each) == parent(folder)}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("tumblelab.report.render") < order.index("tumblelab.report.pages")


@pytest.mark.parametrize("kind", RENDERERS)
def test_a_renderer_names_functions_that_exist(kind):
    renderer = RENDERERS[kind]
    assert all(callable(pkgutil.resolve_name(name)) for name in (renderer.html, renderer.figures) if name)


@pytest.mark.slow
def test_a_result_does_not_load_scipy_stats(tmp_path):
    assert printed_by("import sys, tumblelab.results.result; print('scipy.stats' in sys.modules)", tmp_path) == [
        "False"
    ]


@pytest.mark.slow
def test_a_fresh_kernel_loads_matplotlib_only_to_show_tracks(tmp_path):
    rows = "".join(f"1,{frame / 20},{frame},0\n" for frame in range(20))
    (tmp_path / "cells.csv").write_text(f"track,t_s,x_um,y_um\n{rows}")
    program = """import sys, tumblelab
tracks = tumblelab.read_tracks("cells.csv")
print("matplotlib" in sys.modules, "<img" in tracks._repr_html_())"""
    assert printed_by(program, tmp_path) == ["False", "True"]


@pytest.mark.slow
def test_a_fresh_kernel_loads_a_result_without_matplotlib_and_shows_it(tmp_path):
    settings = tumblelab.load_settings(
        preset="e-coli", overrides={"protocol.duration": "0.1 s", "output.report": False}
    )
    tumblelab.run(settings, tmp_path / "cell")
    program = """import sys, tumblelab
result = tumblelab.load("cell")
print("matplotlib" in sys.modules, "<iframe" in result._repr_html_())"""
    assert printed_by(program, tmp_path) == ["False", "True"]
