import ast
import inspect
import pickle
import re
import shutil
from pathlib import Path

import pytest

import tumblelab
from cells import SMALL
from tumblelab.phrasing import for_caller, on_command_line


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("--events = 0 is out of range.", "events = 0 is out of range."),
        ("Choose another --out, or add --overwrite.", "Choose another `out`, or add overwrite=True."),
        ('like --pixel-size "0.6 um".', 'like pixel_size="0.6 um".'),
        ('like --columns "track=cell,z=".', 'like columns={"track": "cell", "z": ""}.'),
        ("`tumblelab ensemble` makes one.", "`tumblelab.run_ensemble` makes one."),
        ("Go on with: tumblelab resume 'a --b'\"'\"'s'", 'Go on with: tumblelab.resume("a --b\'s")'),
        ("a--b, x/--out, --c.csv and tumblelab 0.1", "a--b, x/--out, --c.csv and tumblelab 0.1"),
    ],
)
def test_a_message_is_worded_for_its_reader(written, in_python):
    assert str(tumblelab.InputError(written)) == in_python
    with on_command_line():
        assert str(tumblelab.InputError(written)) == written


AWKWARD = ["a --b", "old --out", "try --overwrite now", "x (--threads = 2)", "`tumblelab run`", "--out"]


@pytest.mark.parametrize("name", AWKWARD)
def test_a_path_stays_as_it_is_in_every_message(tmp_path, name):
    path = tmp_path / name
    for call in tumblelab.load, tumblelab.load_settings, tumblelab.read_tracks, tumblelab.resume, tumblelab.Fit:
        for given in path, str(path):
            with pytest.raises(tumblelab.InputError) as refusal:
                call(given)
            assert str(path) in str(refusal.value) and str(path) in str(pickle.loads(pickle.dumps(refusal.value)))


def test_our_own_options_are_reworded_beside_a_path_that_holds_them(tmp_path, fixtures):
    folder = shutil.copytree(fixtures / "format-1" / "sweep", tmp_path / "my --out and --overwrite")
    with pytest.raises(tumblelab.InputError) as refusal:
        tumblelab.run(tumblelab.load_settings(overrides=SMALL), folder)
    assert str(refusal.value).startswith(f"{folder} already") and "`out`, add overwrite=True" in str(refusal.value)
    result = tumblelab.load(folder)
    with pytest.raises(tumblelab.InputError, match=re.escape(f"{folder} is an ensemble") + ".*`tumblelab.replay`"):
        result.trajectory  # noqa: B018


@pytest.mark.parametrize("line", ['fluid.kind = "use --out"', "no toml --out here", '"my --out" = 1'])
def test_text_from_a_file_stays_as_it_is(tmp_path, line):
    (tmp_path / "my.toml").write_text(line)
    with pytest.raises(tumblelab.InputError, match=" --out"):
        tumblelab.load_settings(tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("cells", "as `events`"),
        ("speed", "follows from the forces"),
        ("colour", "The sections are medium, body"),
        ("flagella.colour", "The section flagella has count, length"),
        ("flagela.count", "Did you mean flagella.count?"),
        ("motor_torque", "Did you mean motor.torque?"),
        ("temprature", "Did you mean medium.temperature?"),
        ("geometry.pixel", "Did you mean geometry.mask_pixel?"),
        ("length", "Did you mean body.length or flagella.length or attractant.length?"),
    ],
)
def test_a_key_is_suggested_only_if_it_is_close(key, advice):
    with pytest.raises(tumblelab.InputError, match=re.escape(advice)):
        tumblelab.load_settings(overrides={key: 1})


def test_a_text_in_place_of_a_list_is_never_read_letter_by_letter(fixtures):
    with pytest.raises(tumblelab.InputError, match='no experiment "twisted"'):
        tumblelab.validate(only="twisted")
    with pytest.raises(tumblelab.InputError, match="no dictionary of settings"):
        tumblelab.load_settings(overrides="seed=3")
    with pytest.raises(tumblelab.InputError, match="takes numbers"):
        tumblelab.load(fixtures / "format-1" / "stokes-run").frames("10")


def texts_outside_docstrings(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    return [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]


def test_every_option_in_a_message_is_an_argument_in_python():
    functions = [each for name in tumblelab.__all__ if inspect.isfunction(each := getattr(tumblelab, name))]
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    sources = [path for path in Path(tumblelab.__file__).parent.glob("*/**/*.py") if path.parent.name != "cli"]
    texts = [text for path in sources for text in texts_outside_docstrings(path)]
    # An option joined to its value, as in --clusters=, is one that we pass to another program.
    options = {each for text in texts for each in re.findall(r"(?:^|[ \"'])(--[a-z][a-z-]*+)(?!=)", text)}
    assert "--overwrite" in options
    only_on_command_line = {"--set", "--sweep", "--plugin"}
    assert {re.findall(r"\w+", for_caller(option))[0] for option in options - only_on_command_line} <= arguments


def test_true_shows_progress_and_a_warm_start_announces_no_compiling(tmp_path, capsys):
    settings = tumblelab.load_settings(overrides=SMALL)
    tumblelab.run(settings, tmp_path / "warming", progress=False)
    assert capsys.readouterr() == ("", "")
    tumblelab.run(settings, tmp_path / "warm", progress=True)
    output, progress = capsys.readouterr()
    assert not output and "bundling" in progress and "compil" not in progress
    with pytest.raises(tumblelab.InputError, match="True for a bar"):
        tumblelab.run(settings, tmp_path / "never", progress="bar")
