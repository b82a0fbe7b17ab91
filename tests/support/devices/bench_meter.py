"""A SCPI instrument on a raw socket, and a vendor's class for it."""

import socket
import socketserver
import threading
from contextlib import suppress


class ScpiServer:
    """Answers "A?" with what "A 1.5" has set. While `frozen`, it answers nothing."""

    def __init__(self, **settings):
        self.settings = {"*IDN": "MAKER,METER,1,1", **settings}
        self.commands = []
        self.port = 0
        self.awake = threading.Event()
        self.awake.set()
        self.start()

    def freeze(self, frozen):
        self.awake.clear() if frozen else self.awake.set()

    def start(self):
        owner, self._connections = self, []

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                owner._connections.append(self.connection)
                with suppress(OSError):
                    owner.converse(self.rfile, self.wfile)

        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = daemon_threads = True

        self._server = Server(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def converse(self, source, sink):
        for line in source:
            self.awake.wait()
            sink.write(self.obey(line.decode().strip()))

    def obey(self, command):
        self.commands.append(command)
        name, _, value = command.partition(" ")
        if name.endswith("?"):
            return f"{self.settings.get(name[:-1], 'ERROR')}\n".encode()
        self.settings[name] = value
        return b""

    def stop(self):
        self.awake.set()
        self._server.shutdown()
        self._server.server_close()
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class VendorError(Exception):
    pass


class Meter:
    """As vendors write them: no timeout, and errors of its own."""

    def __init__(self, port, password=None):
        if password not in (None, "kettle"):
            raise VendorError(f"the password {password} is wrong")
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lines = self._socket.makefile()
        self.label = "meter"

    def ask(self, name):
        self._socket.sendall(f"{name}?\n".encode())
        if not (answer := self._lines.readline()):
            raise VendorError("the link is down")
        return answer

    def send(self, name, level):
        if level > 100:
            raise ValueError("out of range")
        self._socket.sendall(f"{name} {level}\n".encode())
        self.ask("*IDN")

    @property
    def a(self):
        return float(self.ask("A"))

    @property
    def volts(self):
        return float(self.ask("V"))

    @volts.setter
    def volts(self, level):
        self.send("V", level)

    def set_amps(self, level):
        self.send("I", level)

    def close(self):
        self._lines.close()
        self._socket.close()
