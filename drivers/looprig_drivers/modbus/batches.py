"""Groups neighbouring points into as few requests as the protocol allows."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from looprig_drivers.modbus.points import Address, Codec, Point

MOST_READ = {"holding": 125, "input": 125, "coil": 2000, "discrete": 2000}
MOST_WRITTEN = {"holding": 123, "coil": 1968}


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

    def add(self, member: Member) -> "Batch":
        self.members.append(member)
        self.count = max(self.count, member.address.number + member.codec.width - self.start)
        return self

    def singly(self) -> list["Batch"]:
        return [Batch(*member.address).add(member) for member in self.members]

    def __str__(self) -> str:
        last = f"..{self.start + self.count - 1}" if self.count > 1 else ""
        return f"{self.table}:{self.start}{last}"


def plan_batches(points: Iterable[Point], writing: bool) -> list[Batch]:
    members = [Member(position, p.channel, Codec(p)) for position, p in enumerate(points)]
    batches: list[Batch] = []
    for member in sorted(members, key=lambda member: member.address):
        table, number = member.address
        most = (MOST_WRITTEN if writing else MOST_READ)[table]
        last = batches[-1] if batches and batches[-1].table == table else None
        if last and writing and number < last.start + last.count:
            raise ValueError(f"{member.address} is written twice; give each output its own address")
        if (
            not last
            or number > last.start + last.count
            or number + member.codec.width - last.start > most
        ):
            batches.append(Batch(table, number))
        batches[-1].add(member)
    return batches
