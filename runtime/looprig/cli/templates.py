"""The example rigs that ship with looprig."""

from pathlib import Path

from looprig.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def templates() -> dict[str, Path]:
    shipped = _PACKAGE / "templates"
    # An editable install takes them from the checkout.
    folder = shipped if shipped.is_dir() else _PACKAGE.parents[1] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def template_path(name: str) -> Path:
    found = templates().get(name.lower())
    if found is None:
        from looprig.rig.table import suggest

        raise InputError(f"there is no template {name!r}; {suggest(name, templates())}")
    return found
