"""Modbus TCP on a plain socket, which is quicker than pymodbus's client."""

import math
import socket
import struct
import time
from contextlib import suppress

from looprig.engine.devices.driver import Driver
from looprig.errors import DeviceError
from looprig_drivers.modbus.line import Line, Turn
from looprig_drivers.modbus.transport import Transport

# Transaction, protocol and the length of what follows, which begins with the unit.
_HEADER = struct.Struct(">HHH")
_LENGTHS = range(3, 255)
_LEAST_CONNECTING_S = 0.25
# After this long without an answer, one unit's timeout closes a shared connection.
_LONGEST_SILENCE_S = 3.0
# Three, because `setup` may use up the connection of a server that hangs up after each answer.
_TRIES = 3


def resolved(host: str) -> str:
    """One name for a host, however it is spelt: its lowest address, IPv4 first."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        # Opening it will say what is wrong.
        return host.lower()
    address = min((family != socket.AF_INET, str(where[0])) for family, *_, where in found)[1]
    address = "127.0.0.1" if address in ("::1", "0.0.0.0") else address.removeprefix("::ffff:")
    return f"[{address}]" if ":" in address else address


class _HungUpError(DeviceError):
    """The server had closed the connection, and the request may be sent on a new one."""


class Connection(Line):
    """One socket for all the units at an address, because many gateways accept no second one."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__()
        self.name = f"{host}:{port}"
        self.socket: socket.socket | None = None
        # How many sockets it has had.
        self.generation = 0
        self._address = self._peer = (host, port)
        self._received = b""
        self._transaction = 0
        # When this socket last carried an answer, and the units that have timed out since.
        self._answered_at = -math.inf
        self._silent: set[Driver] = set()

    def connect(self, unit: Driver, look_up: bool) -> None:
        """The tick passes ``look_up=False``, since no timeout bounds the wait for a name server."""
        with self.held(unit):
            if self.socket is not None:
                return
            unit.progress()
            patience = max(unit.setup.timeout, _LEAST_CONNECTING_S)
            try:
                made = socket.create_connection(self._address if look_up else self._peer, patience)
                self.socket = made
                self._peer = made.getpeername()[:2]
                made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            except (OSError, UnicodeError) as error:
                self.close()
                raise DeviceError(f"cannot connect to {self.name}: {error}") from error
            self.generation += 1

    def close(self) -> None:
        closing, self.socket, self._received = self.socket, None, b""
        self._answered_at = -math.inf
        self._silent.clear()
        if closing is not None:
            closing.close()

    def exchange(self, unit: Driver, request: bytes, repeatable: bool) -> bytes:
        """Call it during the unit's turn. ``request`` begins with the unit's id."""
        peer, timeout = self.socket, unit.setup.timeout
        # Only a connection that has carried an answer can have been closed for being idle.
        may_repeat = repeatable and self._answered_at > -math.inf
        if peer is None or (not may_repeat and _has_hung_up(peer)):
            self.close()
            raise _HungUpError(f"{self.name} closed the connection")
        self._transaction = self._transaction % 0xFFFF + 1
        failure = DeviceError
        try:
            if peer.gettimeout() != timeout:
                peer.settimeout(timeout)
            peer.sendall(_HEADER.pack(self._transaction, 0, len(request)) + request)
            answer = self._answer(peer, timeout)
        except TimeoutError:
            self._note_silence(unit)
            raise DeviceError(
                f"{self.name}: no answer within {timeout:g} s from unit {request[0]}"
            ) from None
        except OSError:
            cause = "the connection failed"
            if may_repeat and not self._received:
                failure = _HungUpError
        except ValueError:
            cause = "the answer is not Modbus TCP"
        else:
            self._answered_at = time.monotonic()
            self._silent.clear()
            return answer
        # What is left of this exchange must not reach the next.
        self.close()
        raise failure(f"{self.name}: {cause}")

    def _note_silence(self, unit: Driver) -> None:
        """One dead unit does not cost the others their connection. Its late answer is ignored."""
        self._silent.add(unit)
        all_silent = len(self._silent) >= self.users
        if (
            all_silent
            or self._received
            or time.monotonic() - self._answered_at > _LONGEST_SILENCE_S
        ):
            self.close()

    def _answer(self, peer: socket.socket, timeout: float) -> bytes:
        """The PDU that carries the present transaction id. Others are passed over."""
        deadline = time.monotonic() + timeout
        while True:
            data = peer.recv(4096)
            if not data:
                raise ConnectionResetError
            self._received += data
            while len(self._received) >= _HEADER.size:
                transaction, protocol, length = _HEADER.unpack_from(self._received)
                if protocol != 0 or length not in _LENGTHS:
                    raise ValueError("no Modbus header")
                end = _HEADER.size + length
                if len(self._received) < end:
                    break
                pdu, self._received = self._received[_HEADER.size + 1 : end], self._received[end:]
                if transaction == self._transaction:
                    return pdu
            # A trickle of bytes gets no more time than silence does.
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            peer.settimeout(left)


def _has_hung_up(peer: socket.socket) -> bool:
    with suppress(OSError):
        peer.setblocking(False)
        try:
            return not peer.recv(1, socket.MSG_PEEK)
        except BlockingIOError:
            return False
    return True


class TcpTransport(Transport):
    def __init__(self, unit: Driver) -> None:
        super().__init__(unit)
        self._connection: Connection | None = None
        self._generation = 0
        self._asked_at = self._reconnected_at = -math.inf

    def open(self) -> None:
        self.close()
        options = self._unit.setup.options
        host, port = options.host, options.tcp_port
        key = self if options.own_connection else (resolved(host), port)
        connection = Connection.shared(key, lambda: Connection(host, port))
        try:
            connection.connect(self._unit, look_up=True)
        except DeviceError:
            connection.leave()
            raise
        self._connection, self._generation = connection, connection.generation

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.leave()

    def exchange(self, request: bytes, repeatable: bool) -> bytes:
        connection, tries, told = self._connection, _TRIES, False
        if connection is None:
            options = self._unit.setup.options
            raise DeviceError(f"not connected to {options.host}:{options.tcp_port}")
        while True:
            if connection.socket is None:
                connection.connect(self._unit, look_up=False)
            if connection.generation != self._generation:
                self._generation = connection.generation
                if not told:
                    told = True
                    self.on_reconnection(self._is_routine())
            try:
                with self._unit.pacer, Turn(connection, self._unit):
                    answer = connection.exchange(self._unit, self._unit_id + request, repeatable)
            except _HungUpError:
                tries -= 1
                if not tries:
                    raise
            else:
                self._asked_at = time.monotonic()
                return answer

    def _is_routine(self) -> bool:
        """Whether the connection was dropped between two ticks, for the second time running."""
        now, period = time.monotonic(), self._unit.setup.period
        routine = now - self._asked_at > period / 4 and now - self._reconnected_at < 2.5 * period
        self._reconnected_at = now
        return routine
