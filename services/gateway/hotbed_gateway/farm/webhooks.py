"""Webhooks. The server posts to any address that is set here, so only an admin may set one."""

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import webhooks
from hotbed_proto.contract import Empty
from hotbed_proto.webhooks import NewWebhook, Webhook, WhichWebhook


@api("GET", "/farm/webhooks", needs=Permission.ADMIN)
async def list_webhooks(call: Call) -> list[Webhook]:
    """Every webhook, with the state of its deliveries."""
    return await call.bus.call(webhooks.WEBHOOKS, Empty())


@api("POST", "/farm/webhooks", needs=Permission.ADMIN, status=201)
async def add_webhook(call: Call, body: NewWebhook) -> Webhook:
    """Add a webhook."""
    return await call.bus.call(webhooks.ADD_WEBHOOK, body)


@api("POST", "/farm/webhooks/{id}/test", needs=Permission.ADMIN)
async def try_webhook(call: Call, id: str) -> Webhook:
    """Post a test event. `last_error` has the result."""
    return await call.bus.call(webhooks.TEST_WEBHOOK, WhichWebhook(id))


@api("DELETE", "/farm/webhooks/{id}", needs=Permission.ADMIN)
async def remove_webhook(call: Call, id: str) -> None:
    """Remove a webhook and its undelivered events."""
    await call.bus.call(webhooks.REMOVE_WEBHOOK, WhichWebhook(id))
