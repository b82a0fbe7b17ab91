"""One connection to a broker, driven from the caller's thread."""

import selectors
import socket
import ssl
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from looprig.durations import format_duration
from looprig.engine.devices.driver import DeviceSetup
from looprig.errors import DeviceError
from looprig_drivers.servers import discard_unsent, named_file

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

# Any broker answers a request to unsubscribe, and paho has no public call for a ping.
_UNUSED_TOPIC = "looprig/ping"


class _TlsSocket(ssl.SSLSocket):
    """paho leaves the socket open when the handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def tls_context(setup: DeviceSetup) -> ssl.SSLContext:
    """It always checks the broker's certificate and name."""
    options = setup.options
    try:
        authority = named_file(setup, "ca_file") if options.ca_file else None
        context = ssl.create_default_context(cafile=authority)
        if options.certificate:
            files = named_file(setup, "certificate"), named_file(setup, "private_key")
            # Without a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(*files, password="")
    except ssl.SSLError as error:
        raise DeviceError(
            f"ca_file, certificate and private_key must be PEM files without a passphrase: {error}"
        ) from None
    context.sslsocket_class = _TlsSocket
    return context


class Connection:
    """It is used once: paho would send its old messages again after a reconnection."""

    def __init__(
        self, setup: DeviceSetup, client_id: str, receive: Callable[["MQTTMessage"], None]
    ) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self._options = options = setup.options
        self._broker = f"the broker at {options.host}:{options.tcp_port}"
        self._timeout = setup.timeout
        # The broker's answers, by the id of the request. The login has the id 0.
        self._answers: dict[int | None, list[Any]] = {}
        answers = self._answers
        self._selector = selectors.DefaultSelector()
        self.client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.client.on_connect = lambda _c, _u, _f, code, _p: answers.update({0: [code]})
        self.client.on_subscribe = lambda _c, _u, mid, codes, _p: answers.update({mid: codes})
        self.client.on_unsubscribe = lambda _c, _u, mid, codes, _p: answers.update({mid: codes})
        self.client.on_message = lambda _c, _u, message: receive(message)

    def open(self, keep_alive: int, tls: ssl.SSLContext | None) -> None:
        options, client = self._options, self.client
        if options.username:
            client.username_pw_set(options.username, options.read_password())
        if tls:
            client.tls_set_context(tls)
        client.connect_timeout = options.connect_timeout
        try:
            client.connect(options.host, options.tcp_port, keep_alive)
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise DeviceError(f"cannot connect to {self._broker}: {error}") from None
        self._selector.register(self._socket(), selectors.EVENT_READ)
        (code,) = self._answer(0, options.connect_timeout)
        if code.is_failure:
            raise DeviceError(f"{self._broker} refused the login: {code}")

    def subscribe(self, topic: str) -> None:
        (code,) = self._answer(self.client.subscribe(topic)[1], self._options.connect_timeout)
        if code.is_failure:
            raise DeviceError(f"{self._broker} refused a subscription to {topic}")

    def ping(self) -> None:
        """Return once the broker has answered, and all that it sent before has been received."""
        self._answer(self.client.unsubscribe(_UNUSED_TOPIC)[1], self._timeout)

    def wait_until(self, condition: Callable[[], bool], seconds: float) -> bool:
        give_up = time.monotonic() + seconds
        while not condition():
            left = give_up - time.monotonic()
            if self._is_readable(max(left, 0.0)):
                self.client.loop_read()
            if left <= 0:
                return condition()
        return True

    def keep_alive(self) -> None:
        self.wait_until(lambda: not self._is_readable(0.0), self._timeout)
        self.client.loop_misc()

    def close(self, cancel_will: bool) -> None:
        if cancel_will:
            self.client.disconnect()
        if (connection := self.client.socket()) is not None:
            discard_unsent(connection)
            connection.close()
        self._selector.close()

    def _answer(self, request: int | None, seconds: float) -> list[Any]:
        if not self.wait_until(lambda: request in self._answers, seconds):
            raise DeviceError(f"no answer from {self._broker} within {format_duration(seconds)}")
        codes = self._answers[request]
        self._answers.clear()
        return codes

    def _socket(self) -> Any:
        if (connection := self.client.socket()) is None:
            raise DeviceError(f"{self._broker} closed the connection")
        return connection

    def _is_readable(self, seconds: float) -> bool:
        if self.client.want_write():
            self.client.loop_write()
        connection = self._socket()
        if isinstance(connection, ssl.SSLSocket) and connection.pending():
            return True
        return bool(self._selector.select(seconds))
