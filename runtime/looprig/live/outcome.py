"""How a run ended."""

from collections.abc import Mapping

from looprig.live.channels import Ended


def final_status(ended: Ended, trips: Mapping[str, str]) -> str:
    if ended.error or ended.unsafe:
        return "failed"
    if trips:
        return "tripped"
    return "finished" if ended.completed else "stopped"


def unsafe_warning(unsafe: Mapping[str, str]) -> str:
    return "\n".join(
        f"DANGER: {name} could NOT be made safe, and may still be on. Check it now. ({why})"
        for name, why in unsafe.items()
    )
