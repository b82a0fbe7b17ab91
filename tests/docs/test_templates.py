import pytest
from typer.testing import CliRunner

import looprig
from looprig.cli import app
from looprig.rig.load import load_rig
from tests.support.rigs import CONFIGS

TEMPLATES = sorted(path.stem for path in CONFIGS.glob("*.toml"))


@pytest.mark.parametrize("name", TEMPLATES)
def test_each_template_passes_check_and_sim_as_shipped(name):
    for command in (["new", name, "rig.toml"], ["check", "rig.toml"]):
        result = CliRunner().invoke(app, command, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    run = looprig.simulate("rig.toml", 5000 * load_rig("rig.toml").period)
    assert run.info["status"] == "finished"
