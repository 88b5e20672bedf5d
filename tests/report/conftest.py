import pytest

import tumblelab
from cells import SMALL


@pytest.fixture(scope="session")
def named(tmp_path_factory):
    """A small run at a wall, with its report, in a folder whose name would be code to a browser or a template."""
    settings = tumblelab.load_settings(overrides=SMALL | {"output.report": True, "geometry.kind": "wall"})
    return tumblelab.run(settings, tmp_path_factory.mktemp("runs") / "<script>alert(1)<&>{{7}}")
