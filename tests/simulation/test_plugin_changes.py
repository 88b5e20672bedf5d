"""A changed plug-in never passes as unchanged, an unchanged one always does, and copies share nothing."""

import json
import os
import shutil
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

import tumblelab
from cells import SMALL, as_flags, stop_in
from tumblelab import InputError, Interrupted, load_settings
from tumblelab.simulation.plugins.identity import identify, verify
from tumblelab.simulation.plugins.transport import load_plugins, pack, unpack

HEAD = "import abc, collections, dataclasses, enum, functools, pathlib, types\nimport numba, numpy as np\n"
# What stands before the plug-in, and what its `measure` returns: VALUE, which is 2 or 3.
WAYS = {
    "njit": ("@numba.njit\ndef f(x): return VALUE * x", "f(1)"),
    "njit's global": ("K = VALUE\n@numba.njit\ndef g(x): return K * x\n@numba.njit\ndef f(x): return g(x)", "f(1)"),
    "numba.vectorize": ("@numba.vectorize\ndef f(x): return VALUE * x", "f(1)"),
    "cache": ("@functools.cache\ndef f(x): return VALUE * x", "f(1)"),
    "cached method": ("class A:\n  @functools.lru_cache(3)\n  def f(s): return VALUE", "A().f()"),
    "cached property": ("class A:\n  @functools.cached_property\n  def k(s): return VALUE\na = A()", "a.k"),
    "np.vectorize": ("f = np.vectorize(lambda x: VALUE * x, otypes=[float])", "f(1)"),
    "keyword-only default": ("def f(*, k=VALUE): return k", "f()"),
    "keyword's name": ("def f(k2=0, k3=0): return 2 * k2 + 3 * k3", "f(kVALUE=1)"),
    "class's list": ("class A: k = [VALUE]", "A.k[0]"),
    "dictionary": ("K = {'k': VALUE, 'names': {'a', 'b', 'c', 'd'}}", "K['k']"),
    "defaultdict": ("K = collections.defaultdict(lambda: VALUE)", "K.default_factory()"),
    "dataclass": ("@dataclasses.dataclass\nclass A:\n  k: int\n  l: list = dataclasses.field(default_factory=list)\n"
                  "a = A(VALUE)", "a.k"),
    "slots": ("@dataclasses.dataclass(slots=True, frozen=True)\nclass A:\n  k: int = VALUE", "A().k"),
    "named tuple": ("a = collections.namedtuple('A', 'k')(VALUE)", "a.k"),
    "namespace": ("a = types.SimpleNamespace(k=VALUE)", "a.k"),
    "enum": ("class A(enum.Enum): K = VALUE", "A.K.value"),
    "special method": ("class A(abc.ABC):\n  def __call__(s): return VALUE\nheld = A()\nheld.x = 1", "self.held()"),
    "spline": ("from scipy.interpolate import CubicSpline\nheld = CubicSpline([0, 1], [VALUE, 0])", "self.held(0)"),
    "smoothing spline": ("from scipy.interpolate import UnivariateSpline as S\nheld = S(range(9), [VALUE] * 9)",
                         "self.held(0).round(9)"),
    "interp1d": ("from scipy.interpolate import interp1d\nheld = interp1d([0, 1], [VALUE, 0])", "self.held(0)"),
    "grid": ("from scipy.interpolate import RegularGridInterpolator as G\nheld = G([[0, 1]], [VALUE, 0.])",
             "self.held([0])[0]"),
    "k-d tree": ("from scipy.spatial import KDTree\nheld = KDTree(np.arange(VALUE, 99)[:, None])",
                 "self.held.query([0])[0]"),
    "distribution": ("from scipy.stats import norm\nheld = norm(VALUE)", "self.held.mean()"),
    "table": ("import pandas as pd\nheld = pd.DataFrame({'k': [VALUE], 'name': ['a']})", "self.held['k'][0]"),
    "bound method": ("held = {'k': VALUE}.get", "self.held('k')"),
    "partial": ("f = functools.partial(max, VALUE)", "f(0)"),
    "closure": ("f = (lambda k: lambda: k[0])([VALUE])", "f()"),
    "function's attribute": ("def f(): return f.k\nf.k = VALUE", "f()"),
    "rebound global": ("K = VALUE\ndef f():\n  global K\n  K += 0\n  return K", "f()"),
    "library function": ("from numpy import floor as f2, ceil as f3\nf = fVALUE", "f(2.5)"),
    "helper module": ("import beside", "beside.force()"),
    "held module": ("import beside as held", "self.held.K"),
    "late import": ("def f():\n  from beside import force\n  return force()", "f()"),
    "data file": ("def f(): return np.loadtxt(pathlib.Path(__file__).parent / 'k.txt')", "f()"),
}  # fmt: skip


def write(folder, way, value, comment=""):
    before, result = WAYS[way]
    plugin = "class Force:\n  def __init__(self): self.held = held\n  def measure(self, cell): return {'k': float(%s)}"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "force.py").write_text(f"{comment}{HEAD}held = None\n{before}\n{plugin % result}\nplugins = [Force()]\n"
                                     .replace("VALUE", str(value)))  # fmt: skip
    (folder / "beside.py").write_text(f"{comment}K = {value}\ndef force(): return K\n")
    (folder / "k.txt").write_text(str(value))
    return folder / "force.py"


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(way, value, folder="my-packages", comment=""):
        sys.modules.pop("beside", None)
        return load_plugins(write(tmp_path / folder, way, value, comment))[0]

    yield load
    sys.modules.pop("beside", None)


def stored(plugin):
    return json.loads(json.dumps(identify(plugin)))


@pytest.mark.parametrize("way", WAYS)
def test_a_change_is_noticed_wherever_it_is(loaded, way):
    first = stored(loaded(way, 2))
    with pytest.raises(InputError, match=r"Force has changed.*accept_changed_plugins=True"):
        verify(first, loaded(way, 3), False, {})


@pytest.mark.parametrize("way", WAYS)
def test_neither_comments_nor_use_are_a_change_and_a_copy_works_alike(loaded, way):
    first = stored(loaded(way, 2))
    plugin = loaded(way, 2, comment="# A comment.\n\n")
    assert plugin.measure(None) == {"k": 2}
    (copy,) = unpack(pack([plugin]))
    assert verify(first, plugin, False, {}) == first
    assert copy.measure(None) == {"k": 2}


@pytest.mark.slow
def test_another_process_finds_the_same_identities_and_can_use_the_copies(tmp_path):
    for number, way in enumerate(WAYS):
        write(tmp_path / str(number), way, 2)
    start = "import json, pathlib\nfrom tumblelab.simulation.plugins import identity, transport\n"
    script = f"""{start}
plugins = [transport.load_plugins(pathlib.Path(str(n), "force.py"))[0] for n in range({len(WAYS)})]
print(json.dumps([identity.identify(plugin) for plugin in plugins]))
pathlib.Path("packed").write_bytes(transport.pack(plugins[:-2]))
"""
    worker = f"{start}print(*{{each.measure(0)['k'] for each in transport.unpack(open('packed', 'rb').read())}})"

    def output(program, seed):
        env = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=env, capture_output=True, check=True)

    assert json.loads(output(script, "1").stdout) == json.loads(output(script, "2").stdout)
    assert output(worker, "3").stdout.strip() == b"2.0"


def test_what_cannot_be_compared_is_asked_about_but_a_lock_is_not():
    def holding(value):
        return types.SimpleNamespace(act=print, held=value)

    verify(stored(holding(threading.Lock())), holding(threading.Lock()), False, {})
    plugin = holding(each for each in "ab")
    with pytest.raises(InputError, match=r"may have changed.*self.held \(which cannot be compared"):
        verify(stored(plugin), plugin, False, {})


def test_an_object_that_cannot_be_compared_passes_only_with_the_same_source(tmp_path, caplog):
    source = "K = (2 for _ in 'ab')\ndef measure(cell): return {'k': next(K)}"
    (file := tmp_path / "force.py").write_text(source)
    first = stored(load_plugins(file)[0])
    verify(first, load_plugins(file)[0], False, {})
    assert "K cannot be compared" in caplog.text
    file.write_text(source.replace("2", "3"))
    with pytest.raises(InputError, match="may have changed"):
        verify(first, load_plugins(file)[0], False, {})


def script(source):
    """Its globals, as those of a notebook."""
    exec(source, names := {"__name__": "__main__"})
    return names


COUNTING = """
K, LOG = 2.0, []
class Force:
    calls = []
    def act(self, cell):
        LOG.append(cell.time_s)
    def measure(self, cell):
        self.calls.append(1)
        return {"k": K, "calls": len(self.calls)}
"""


def test_copies_on_several_threads_share_neither_class_nor_globals_with_anyone():
    names = script(COUNTING)
    packed = pack([names["Force"]()])
    with ThreadPoolExecutor(4) as threads:
        copies = [copy for (copy,) in threads.map(unpack, [packed] * 4)]
    names["K"] = 3.0
    assert [copy.measure(None) for copy in copies] == [{"k": 2, "calls": 1}] * 4
    assert names["Force"]().measure(None) == {"k": 3, "calls": 1}


def test_a_copy_has_its_own_helper_module_which_is_one_with_its_functions(loaded):
    packed = pack([plugin := loaded("held module", 2)])
    (first,), (second,) = unpack(packed), unpack(packed)
    first.held.K = 5
    assert [each.held.force() for each in (first, second, plugin)] == [5, 2, 2]


def test_a_worker_compiles_a_helper_once_and_again_when_its_global_has_changed():
    names = script("import numba\nK = 2\nf = numba.njit(lambda: K)\nclass Force:\n  def act(self, cell): return f")
    first, second = (unpack(pack([names["Force"]()]))[0].act(None) for _ in range(2))
    assert first is second and first() == 2
    names["K"] = 3
    assert unpack(pack([names["Force"]()]))[0].act(None)() == names["f"]() == 3


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    settings, plugins = load_settings(overrides=SMALL), [script(COUNTING)["Force"]()]
    return tumblelab.run_ensemble(settings, tmp_path_factory.mktemp("ensemble"), 1, workers=1, plugins=plugins).folder


def test_a_replay_leaves_the_users_class_alone_and_records_an_accepted_change(ensemble, tmp_path):
    names = script(COUNTING)
    plugins, method = [names["Force"]()], names["Force"].measure
    assert tumblelab.replay(ensemble, 0, tmp_path / "same", plugins=plugins).events["k"][0] == 2
    assert names["Force"].measure is method and not names["LOG"] and not names["Force"].calls
    names["K"] = 3.0
    with pytest.raises(InputError, match=r"started: K\."):
        tumblelab.replay(ensemble, 0, tmp_path / "other", plugins=plugins)
    other = tumblelab.replay(ensemble, 0, tmp_path / "other", plugins=plugins, accept_changed_plugins=True)
    assert other.events["k"][0] == 3 and other.summary["plugins"][0]["accepted_changes"] == [{"changed": ["K"]}]
    assert "accepted_changes" not in tumblelab.load(ensemble).summary["plugins"][0]


@pytest.mark.slow
def test_an_ensemble_goes_on_with_a_changed_plugin_only_when_told_and_records_it(ensemble, tmp_path):
    folder, plugins = shutil.copytree(ensemble, tmp_path / "a"), [script(COUNTING.replace("2.0", "3.0"))["Force"]()]
    with pytest.raises(InputError, match="Force has changed"):
        tumblelab.run_ensemble(load_settings(overrides=SMALL), folder, 2, plugins=plugins)
    tumblelab.resume(folder, events=2, plugins=plugins, accept_changed_plugins=True)
    result = tumblelab.resume(folder, plugins=plugins)
    assert list(result.events["k"]) == [2, 3]
    assert result.summary["plugins"][0]["accepted_changes"] == [{"changed": ["K"], "rows_before": 1}]


@pytest.mark.slow
def test_the_command_line_can_accept_a_change(cli, tmp_path):
    (file := tmp_path / "force.py").write_text(COUNTING)
    command = "ensemble", *as_flags(SMALL), "--events", 1, "--plugin", file, "--out", tmp_path / "a"
    assert cli(*command)[0] == 0
    file.write_text(COUNTING.replace("2.0", "3.0"))
    status, _, message = cli(*command)
    assert status == 2 and "--accept-changed-plugins" in message
    assert (
        cli("replay", tmp_path / "a", 0, "--plugin", file, "--out", tmp_path / "b", "--accept-changed-plugins")[0] == 0
    )
    assert cli("resume", tmp_path / "a", "--plugin", file, "--accept-changed-plugins")[0] == cli(*command)[0] == 0


WRITING = """
K, LOG = 0.1, []
class Force:
    def __init__(self, file):
        self.file, self.calls = file, 0
    def act(self, cell):
        self.calls += 1
        LOG.append(cell.time_s)
        cell.body_force_pN[0] = K * (self.calls % 7)
        with open(self.file, "a") as file:
            file.write(".")
"""


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A run in the folder "a", and the globals of its script."""
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.txt").touch()
    names = script(WRITING)
    with pytest.raises(Interrupted):
        plugins = [names["Force"]("log.txt")]
        tumblelab.run(load_settings(overrides=SMALL), "a", plugins=plugins, progress=stop_in("recording", 30))
    return names


@pytest.mark.parametrize("is_new_process", [False, True])
def test_a_plugins_own_logs_are_no_change(stopped, caplog, is_new_process):
    tumblelab.resume("a", plugins=[(script(WRITING) if is_new_process else stopped)["Force"]("log.txt")])
    assert ("had changed LOG, which a checkpoint does not save" in caplog.text) == is_new_process
    whole = tumblelab.run(load_settings(overrides=SMALL), "b", plugins=[stopped["Force"]("log.txt")])
    assert_array_equal(tumblelab.load("a").trajectory.beads, whole.trajectory.beads)


def test_a_run_goes_on_with_a_changed_plugin_and_its_state_when_told(stopped):
    stopped["K"], plugin = 0.2, stopped["Force"]("log.txt")
    with pytest.raises(InputError, match=r"started: K\."):
        tumblelab.resume("a", plugins=[plugin])
    result = tumblelab.resume("a", plugins=[plugin], accept_changed_plugins=True)
    (change,) = result.summary["plugins"][0]["accepted_changes"]
    assert change["changed"] == ["K"] and change["recorded_tau0"] == pytest.approx(30, abs=3)
    assert plugin.calls == len(stopped["LOG"])


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a plug-in's code is compared as Python 3.11 compiled it")
def test_an_ensemble_with_an_identity_of_version_1_replays_and_resumes(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-1" / "plugin-ensemble", tmp_path / "a")
    plugins = load_plugins(folder / "force.py")
    assert tumblelab.replay(folder, 0, tmp_path / "again", plugins=plugins).events["k"][0] == 2
    result = tumblelab.resume(folder, events=2, plugins=plugins)
    (identity,) = result.summary["plugins"]
    assert list(result.events["k"]) == [2, 2] and identity["version"] == 2 and "accepted_changes" not in identity
