"""Modbus TCP: pymodbus's frames on a plain socket, which is quicker than its client."""

import socket
import struct
import time

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from looprig.errors import DeviceError
from looprig_drivers.modbus.transport import Transport

# Transaction, protocol and the length of what follows, which begins with the unit.
_HEADER = struct.Struct(">HHH")
_LENGTHS = range(3, 255)
_LEAST_CONNECTING_S = 0.25


class TcpTransport(Transport):
    def __init__(self, host: str, port: int, unit_id: int, timeout: float) -> None:
        super().__init__(unit_id)
        self._address = (host, port)
        self._name = f"{host}:{port}"
        self._timeout = timeout
        self._decoder = DecodePDU(False)
        self._framer = FramerSocket(self._decoder)
        self._socket: socket.socket | None = None
        self._received = b""
        self._transaction = 0

    def open(self) -> None:
        self.close()
        try:
            patience = max(self._timeout, _LEAST_CONNECTING_S)
            self._socket = socket.create_connection(self._address, patience)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"cannot connect to {self._name}: {error}") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(self._timeout)

    def close(self) -> None:
        connection, self._socket, self._received = self._socket, None, b""
        if connection is not None:
            connection.close()

    def exchange(self, request: ModbusPDU) -> ModbusPDU:
        if self._socket is None:
            raise DeviceError(f"not connected to {self._name}")
        request.transaction_id = self._transaction = self._transaction % 0xFFFF + 1
        try:
            self._socket.sendall(self._framer.buildFrame(request))
            reply = self._decoder.decode(self._answer(self._socket))
        except TimeoutError:
            cause = f"no answer within {self._timeout:g} s"
        except OSError:
            cause = "the connection failed"
        except (ValueError, LookupError, struct.error, ModbusException):
            cause = "the answer is not Modbus TCP"
        else:
            if reply is not None:
                return reply
            cause = "the answer is not Modbus TCP"
        # What is left of this exchange must not reach the next.
        self.close()
        raise DeviceError(f"{self._name}: {cause}")

    def _answer(self, connection: socket.socket) -> bytes:
        """The PDU that carries the present transaction id. Others are passed over."""
        deadline = time.monotonic() + self._timeout
        self._receive(connection)
        while True:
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
            connection.settimeout(left)
            self._receive(connection)
            connection.settimeout(self._timeout)

    def _receive(self, connection: socket.socket) -> None:
        data = connection.recv(4096)
        if not data:
            raise ConnectionResetError
        self._received += data
