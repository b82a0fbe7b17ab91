"""``looprig new``"""

from pathlib import Path
from typing import Annotated

import typer

from looprig.cli.output.text import quoted_path
from looprig.cli.templates import summaries_by_kind, template_path, templates
from looprig.files import write_new_file

_DEFAULT = "oven"


def new(
    template: Annotated[str, typer.Argument(help="One of those that --list shows.")] = _DEFAULT,
    file: Annotated[Path | None, typer.Argument(help="By default TEMPLATE.toml.")] = None,
    show_list: Annotated[bool, typer.Option("--list", help="Show the templates.")] = False,
) -> None:
    """Write a commented rig file to start from."""
    if show_list:
        groups = [
            "\n".join([kind, *(f"  {name:19} {summary}" for name, summary in summaries.items())])
            for kind, summaries in summaries_by_kind().items()
        ]
        print("\n\n".join(groups))
        return
    if file is None and template.endswith(".toml"):
        file = Path(template)
        template = file.stem if file.stem in templates() else _DEFAULT
    source = template_path(template)
    file = file or Path(source.name)
    write_new_file(file, source.read_bytes())
    print(f"wrote {file} from the template {source.stem}; `looprig new --list` shows the others")
    print(f"next: looprig check {quoted_path(file)}")
