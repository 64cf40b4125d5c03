"""Named keys on the bus, and applications' requests for one."""

from hotbed_auth.key_requests import KeyRequests
from hotbed_auth.named_keys import NamedKeys
from hotbed_proto import auth
from hotbed_proto.contract import Empty
from hotbed_proto.kit.bus import Bus, Call


class KeyService:
    def __init__(self, bus: Bus, keys: NamedKeys) -> None:
        self._bus = bus
        self._keys = keys
        self._requests = KeyRequests()

    async def serve(self) -> None:
        serve = self._bus.serve
        await serve(auth.LIST_KEYS, self.list_keys)
        await serve(auth.CREATE_KEY, lambda new, _: self._keys.create(new))
        await serve(auth.REVOKE_KEY, self.revoke)
        await serve(auth.ASK_FOR_KEY, self.ask)
        await serve(auth.KEY_REQUESTS, self.list_requests)
        await serve(auth.DECIDE, self.decide)
        await serve(auth.COLLECT_KEY, self.collect)

    async def list_keys(self, _request: Empty, _: Call) -> auth.Keys:
        return auth.Keys(await self._keys.all())

    async def revoke(self, key: auth.KeyId, _: Call) -> auth.Key:
        revoked = await self._keys.revoke(key.id)
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return revoked

    async def ask(self, ask: auth.AskForKey, _: Call) -> auth.AskedForKey:
        asked = self._requests.ask(ask)
        await self._bus.publish(auth.KEY_REQUESTS_CHANGED, Empty())
        return asked

    async def list_requests(self, caller: auth.Identity, _: Call) -> auth.KeyRequests:
        return auth.KeyRequests(self._requests.open_to(caller))

    async def decide(self, decision: auth.Decision, _: Call) -> auth.KeyRequest:
        request = self._requests.decide(decision)
        await self._bus.publish(auth.KEY_REQUESTS_CHANGED, Empty())
        return request

    async def collect(self, token: auth.Secret, _: Call) -> auth.Secret:
        granted = self._requests.collect(token.secret)
        return auth.Secret((await self._keys.create(granted)).secret if granted else "")
