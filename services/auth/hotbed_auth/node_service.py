"""Enrols and revokes nodes, and sends the list of revocations to the bus server."""

import asyncio
import logging
from contextlib import suppress

import msgspec

from hotbed_auth.bus_certificate import ensure_certificate
from hotbed_auth.bus_keys import SYSTEM, BusKeys
from hotbed_proto.contract import Empty, node_identity
from hotbed_proto.enrolment import ENROL_NODE, REVOKE_NODE, Enrolment
from hotbed_proto.errors import Unavailable, Unsupported
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.connection import NETWORK_ERRORS, Connection, cancellable
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.settings import BusSettings

UPDATE = "$SYS.REQ.CLAIMS.UPDATE"
UPDATE_S = 5.0

log = logging.getLogger(__name__)


class NodeService:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._options = options = context.settings.section("bus", BusSettings)
        own = options.credentials_of("auth")
        file = own.with_name(f"{SYSTEM}.creds") if own else None
        self._system = Connection(options.url, SYSTEM, file) if file and file.exists() else None

    async def serve(self) -> None:
        await self._context.bus.serve(ENROL_NODE, self._enrol)
        await self._context.bus.serve(REVOKE_NODE, self._revoke)

    async def keep_server_told(self) -> None:
        """Send the revocations on each connection, as the server may have lost or missed some."""
        if (system := self._system) is None:
            return
        async with asyncio.TaskGroup() as group:
            group.create_task(system.run())
            while True:
                await system.up.wait()
                with suppress(Unavailable):
                    await self._tell_server(system)
                    await system.down.wait()
                await asyncio.sleep(1)

    async def _enrol(self, request: OfPrinter, _: Call) -> Enrolment:
        if self._system is None:
            raise Unsupported("this bus does not use the keys of `hotbed init`, so none are issued")
        data_dir, options = self._context.data_dir, self._options
        credentials = BusKeys(data_dir).credentials(node_identity(request.printer))
        if not options.listen:
            return Enrolment(request.printer, options.url, credentials)
        certificate, _key = ensure_certificate(data_dir)
        return Enrolment(request.printer, options.url_for_nodes(), credentials, certificate)

    async def _revoke(self, request: OfPrinter, _: Call) -> Empty:
        if self._system:
            BusKeys(self._context.data_dir).revoke(node_identity(request.printer))
            log.info("the node of %s was revoked", request.printer)
            await self._tell_server(self._system)
        return Empty()

    async def _tell_server(self, system: Connection) -> None:
        jwt = BusKeys(self._context.data_dir).farm_jwt().encode()
        try:
            async with asyncio.timeout(UPDATE_S):
                await system.up.wait()
                assert system.client
                reply = await cancellable(system.client.request(UPDATE, jwt, UPDATE_S))
        except (*NETWORK_ERRORS, TimeoutError):
            raise Unavailable("the bus's server has not confirmed the revocation yet") from None
        if refusal := msgspec.json.decode(reply.data).get("error"):
            log.warning("the bus's server refused the revocations: %s", refusal)
            raise Unavailable("the bus's server refused the revocation; see auth's log")
