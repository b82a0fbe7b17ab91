"""The example rigs that ship with looprig."""

from pathlib import Path

from looprig.choices import one_of

_PACKAGE = Path(__file__).parents[1]


def templates() -> dict[str, Path]:
    shipped = _PACKAGE / "templates"
    # An editable install takes them from the checkout.
    folder = shipped if shipped.is_dir() else _PACKAGE.parents[1] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def template_path(name: str) -> Path:
    shipped = templates()
    return shipped[one_of(name, shipped, "template")]
