import pytest
import typer
from typer.testing import CliRunner

from looprig.cli import ui


def address_from(*words):
    app, found = typer.Typer(), []

    @app.command(cls=ui.Command)
    def run(rig: str, address: ui.Ui = None, sim: bool = False):
        found.append((rig, address and (address.host, address.port)))

    return found[0] if CliRunner().invoke(app, words).exit_code == 0 else None


@pytest.mark.parametrize(
    ("words", "address"),
    [
        ("rig.toml", None),
        ("rig.toml --ui", ("127.0.0.1", 0)),
        ("--ui rig.toml", ("127.0.0.1", 0)),
        ("rig.toml --ui --sim", ("127.0.0.1", 0)),
        ("--ui 8080 rig.toml", ("127.0.0.1", 8080)),
        ("rig.toml --ui=:8080", ("127.0.0.1", 8080)),
        ("rig.toml --ui 0.0.0.0:80", ("0.0.0.0", 80)),
        ("rig.toml --ui LocalHost:80", ("localhost", 80)),
        ("rig.toml --ui [::1]:80", ("::1", 80)),
    ],
)
def test_the_address_is_optional(words, address):
    assert address_from(*words.split()) == ("rig.toml", address)


@pytest.mark.parametrize("text", ["65536", "localhost", "a:b", "http://localhost:80", "８０", ""])
def test_a_wrong_address_is_refused(text):
    with pytest.raises(typer.BadParameter, match=r"is not \[HOST:\]PORT"):
        ui.parse_address(text)
