"""Groups neighbouring points into as few requests as the protocol allows."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from looprig_drivers.modbus.points import Address, Codec, Point
from looprig_drivers.modbus.transport import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    RefusedError,
)

MOST_READ = {"holding": 125, "input": 125, "coil": 2000, "discrete": 2000}
MOST_WRITTEN = {"holding": 123, "coil": 1968}
# Refusals that may be about one member of a request alone, or about its length.
_WORTH_SPLITTING = (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE)
_LONGEST_SPLIT = 255


@dataclass(frozen=True)
class Member:
    # Among the device's inputs, or its outputs.
    position: int
    address: Address
    codec: Codec


@dataclass
class Batch:
    """One request. It has no gaps, because one unmapped address fails a whole request."""

    table: str
    start: int
    count: int = 0
    members: list[Member] = field(default_factory=list)
    # Whether it is one value of a batch that was refused.
    is_part: bool = False
    # The calls left in which it is sent in parts, and their number after its next refusal.
    _split_for: int = 0
    _next_split: int = 0

    def add(self, member: Member) -> "Batch":
        self.members.append(member)
        self.count = max(self.count, member.address.number + member.codec.width - self.start)
        return self

    @cached_property
    def positions(self) -> list[int]:
        return [member.position for member in self.members]

    @cached_property
    def parts(self) -> list["Batch"]:
        """One batch for each value. The bits of a register stay together."""
        parts: dict[tuple[Address, int], Batch] = {}
        for member in self.members:
            key = (member.address, member.codec.width)
            parts.setdefault(key, Batch(*member.address, is_part=True)).add(member)
        return list(parts.values())

    def send(self, request: Callable[["Batch"], None]) -> list[tuple["Batch", RefusedError]]:
        """Make the request, and return what was refused.

        A refused batch is sent again in parts, so that one value does not spoil its neighbours.
        The next call tries it whole again, since some devices take nothing else. That is put off,
        for longer each time, only while the device refuses the whole and accepts every part.
        """
        if self._split_for:
            self._split_for -= 1
            if not self._send_parts(request):
                return []
            self._split_for = 0
        try:
            request(self)
        except RefusedError as refusal:
            if len(self.parts) == 1 or refusal.code not in _WORTH_SPLITTING:
                return [(self, refusal)]
        else:
            self._next_split = 0
            return []
        refused = self._send_parts(request)
        if not refused:
            self._split_for = self._next_split
            self._next_split = min(4 * self._next_split + 3, _LONGEST_SPLIT)
        return refused

    def _send_parts(self, request: Callable[["Batch"], None]) -> list[tuple["Batch", RefusedError]]:
        return [refused for part in self.parts for refused in part.send(request)]

    def __str__(self) -> str:
        last = f"..{self.start + self.count - 1}" if self.count > 1 else ""
        return f"{self.table}:{self.start}{last}"


def plan_batches(
    points: Iterable[Point],
    writing: bool,
    left_out: Collection[int] = (),
    singly: Collection[str] = (),
) -> list[Batch]:
    """``left_out`` holds positions, and ``singly`` the tables that take one value a request.

    The bits that are written to one register make a batch of their own.
    """
    members = [Member(n, p.channel, Codec(p)) for n, p in enumerate(points) if n not in left_out]
    batches: list[Batch] = []
    for member in sorted(members, key=lambda member: member.address):
        table, number = member.address
        last = batches[-1] if batches and batches[-1].table == table else None
        most = (MOST_WRITTEN if writing else MOST_READ)[table]
        joins = (
            last is not None
            and number <= last.start + last.count
            and number + member.codec.width - last.start <= most
        )
        if last and writing:
            mask, last_masks = member.codec.mask, [m.codec.mask for m in last.members]
            if number >= last.start + last.count:
                joins = joins and not (mask or last_masks[0] or table in singly)
            elif not mask or not last_masks[0] or mask in last_masks:
                raise ValueError(
                    f"{member.address} is written twice; give each output its own address or bit"
                )
        if not joins:
            batches.append(Batch(table, number))
        batches[-1].add(member)
    return batches
