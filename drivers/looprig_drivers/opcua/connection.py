"""One session with an OPC UA server. Importing this imports asyncua."""

import asyncio
import logging
import math
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties, load_certificate
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError
from cryptography import x509

from looprig.durations import format_duration
from looprig.engine.devices.driver import DeviceSetup
from looprig.errors import DeviceError
from looprig_drivers.opcua.options import NODE_ID, OpcuaOptions
from looprig_drivers.servers import discard_unsent, named_file

_Result = TypeVar("_Result")
# A PLC allows few sessions, so the session of a killed process must expire soon.
_SESSION_S = 30.0
_CHANNEL_S = 3600.0
_LIFETIME_PERIODS = 4
_MOST_MILLISECONDS = 2**32 - 1
_REMEDIES = {
    "BadUserAccessDenied": "check username and password",
    "BadIdentityTokenRejected": "check username and password",
    "BadCertificateUntrusted": "make the server trust the certificate",
}

# Each failure becomes a DeviceError, so asyncua need not print it too.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class Connection:
    """asyncua's client on an event loop that runs only inside a call, so there is no thread.

    ``Client.connect`` is not used: its tasks would take the time between calls for a dead server.
    """

    def __init__(self, setup: DeviceSetup) -> None:
        self._setup = setup
        self._options: OpcuaOptions = setup.options
        self._loop = asyncio.new_event_loop()
        self._client = Client(self._options.url, max(self._options.connect_timeout, setup.timeout))
        self._client.name = self._client.description = "looprig"
        least = _LIFETIME_PERIODS * setup.period
        self._client.session_timeout = _milliseconds(max(_SESSION_S, least))
        self._client.secure_channel_timeout = _milliseconds(max(_CHANNEL_S, least))
        self._request: asyncio.Task[Any] | None = None
        self._renew_at = math.inf
        self._has_session = False
        self._namespaces: list[str] = []

    def open(self) -> None:
        options, client = self._options, self._client
        password = options.read_password()
        if options.security != "none":
            self._prepare(self._load_certificates())
        self._prepare(client.connect_socket())
        self._prepare(client.send_hello())
        try:
            self._prepare(self._open_channel(renew=False))
        except DeviceError as error:
            remedy = (
                "the server may require security"
                if options.security == "none"
                else "check policy and server_certificate, and that the server trusts certificate"
            )
            raise DeviceError(f"{error}; {remedy}") from error
        self._prepare(client.create_session())
        self._has_session = True
        self._prepare(client.activate_session(options.username, password))
        self._namespaces = self._prepare(client.get_namespace_array())

    def node(self, text: str) -> Any:
        """A namespace's index may change when the server restarts, while its URI stays."""
        parts = NODE_ID.fullmatch(text)
        assert parts is not None
        if parts["uri"] and parts["uri"] not in self._namespaces:
            known = ", ".join(self._namespaces)
            raise DeviceError(f"the server has no namespace {parts['uri']}; it has {known}")
        index = self._namespaces.index(parts["uri"]) if parts["uri"] else parts["index"] or 0
        try:
            return self._client.get_node(f"ns={index};{parts['name']}")
        except UaError:
            raise DeviceError(f"{text} is not a valid node id") from None

    def type_of(self, node: Any) -> str:
        """The name of the built-in type that a node takes, such as ``Float``."""
        return str(self._prepare(node.read_data_type_as_variant_type()).name)

    def read(self, nodes: Sequence[Any]) -> list[Any]:
        """Each node's ``DataValue``, which has its status. A server that is not running fails."""
        state = self._client.get_node(ObjectIds.Server_ServerStatus_State)
        found = self._exchange(self._client.read_attributes([state, *nodes]))
        self._require_count(found, len(nodes) + 1)
        condition = found[0].Value.Value if found[0].Value else None
        if condition not in (None, ua.ServerState.Running):
            names = {state.value: state.name for state in ua.ServerState}
            raise DeviceError(f"the server's state is {names.get(condition, condition)}")
        return list(found[1:])

    def write(self, nodes: Sequence[Any], values: Sequence[tuple[Any, str]]) -> list[Any]:
        """Each value comes with the name of its type. Returns each node's ``StatusCode``."""
        # Many PLCs refuse a value that comes with a time stamp or a status.
        plain = [ua.DataValue(ua.Variant(v, ua.VariantType[kind]), None) for v, kind in values]
        found = self._exchange(self._client.write_values(nodes, plain, False))
        self._require_count(found, len(nodes))
        return list(found)

    def close(self) -> None:
        if self._has_session and self._request is None:
            with suppress(DeviceError):
                self._run(self._client.close_session(), self._setup.timeout)
                self._run(self._client.close_secure_channel(), self._setup.timeout)
        self._loop.run_until_complete(self._abort())
        self._loop.close()

    def _exchange(self, request: Coroutine[Any, Any, _Result]) -> _Result:
        try:
            if time.monotonic() > self._renew_at:
                self._run(self._open_channel(renew=True), self._options.connect_timeout)
        except DeviceError:
            request.close()
            raise
        return self._run(request, self._setup.timeout)

    def _prepare(self, step: Coroutine[Any, Any, _Result]) -> _Result:
        return self._run(step, self._options.connect_timeout)

    def _run(self, request: Coroutine[Any, Any, _Result], seconds: float) -> _Result:
        """Nothing is sent while an earlier request is unanswered, so no outputs pile up."""
        if self._request is None or self._is_answered(self._request, seconds):
            task = self._loop.create_task(request)
            self._request = task
            if self._is_answered(task, seconds):
                return self._result_of(task)
        else:
            request.close()
        raise DeviceError(f"no answer from {self._options.url} within {format_duration(seconds)}")

    def _is_answered(self, task: asyncio.Task[Any], seconds: float) -> bool:
        self._loop.run_until_complete(asyncio.wait([task], timeout=seconds))
        if task.done() and (task.cancelled() or not isinstance(task.exception(), TimeoutError)):
            self._request = None
        return self._request is None

    def _result_of(self, task: asyncio.Task[_Result]) -> _Result:
        try:
            return task.result()
        except DeviceError:
            raise
        except asyncio.CancelledError:
            raise DeviceError(f"{self._options.url} closed the connection") from None
        except Exception as error:
            # asyncua raises many kinds, and only some of them are its own.
            name = type(error).__name__
            remedy = f"; {_REMEDIES[name]}" if name in _REMEDIES else ""
            raise DeviceError(f"{self._options.url}: {str(error) or name}{remedy}") from error

    def _require_count(self, results: Sequence[Any] | None, count: int) -> None:
        if len(results or ()) != count:
            raise DeviceError(f"the server gave {len(results or ())} results for {count} nodes")

    async def _open_channel(self, renew: bool) -> None:
        await self._client.open_secure_channel(renew=renew)
        if renew:
            self._client.uaclient.revolve_security_token()
        self._renew_at = time.monotonic() + self._client.secure_channel_timeout / 1000 / 2

    async def _load_certificates(self) -> None:
        options, client = self._options, self._client
        ours, key, theirs = map(self._file, ("certificate", "private_key", "server_certificate"))
        signs_only = options.security == "sign"
        try:
            certificate = await load_certificate(ours.path_or_content, ours.extension)
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            # A server refuses a client that calls itself anything else.
            client.application_uri = names.value.get_values_for_type(
                x509.UniformResourceIdentifier
            )[0]
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{options.policy}"),
                ours,
                key,
                server_certificate=theirs,
                mode=ua.MessageSecurityMode["Sign" if signs_only else "SignAndEncrypt"],
            )
        except (x509.ExtensionNotFound, IndexError):
            raise DeviceError("its certificate needs a URI as a subject alternative name") from None
        except (ValueError, TypeError) as error:
            raise DeviceError(
                f"its certificates and key must be PEM or DER files without a passphrase: {error}"
            ) from None

    def _file(self, key: str) -> CertProperties:
        content = named_file(self._setup, key).read_bytes()
        return CertProperties(content, "pem" if b"-----BEGIN" in content else "der")

    async def _abort(self) -> None:
        if transport := getattr(self._client.uaclient.protocol, "transport", None):
            discard_unsent(transport.get_extra_info("socket"))
            transport.abort()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        # The socket is closed in the loop's next turn.
        await asyncio.sleep(0)


def _milliseconds(seconds: float) -> int:
    return min(round(1000 * seconds), _MOST_MILLISECONDS)
