"""Addresses to which the farm posts what has happened."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint

EventKind = Literal["finished", "failed", "attention"]
EVENT_KINDS: tuple[EventKind, ...] = ("finished", "failed", "attention")


class NewWebhook(Struct):
    """With a `secret`, each post is signed in the header X-Hotbed-Signature."""

    url: Annotated[str, Meta(max_length=2048)]
    events: Annotated[tuple[EventKind, ...], Meta(min_length=1, max_length=3)] = EVENT_KINDS
    secret: Annotated[str, Meta(max_length=256)] = ""


class Webhook(Struct):
    id: str
    url: str
    events: list[EventKind]
    signed: bool
    pending: int  # events that wait to be delivered
    dropped: int  # events that were given up
    last_delivery: float | None
    last_error: str  # empty once a post has succeeded


class WhichWebhook(Struct):
    id: str


WEBHOOKS = Endpoint("farm.webhooks.list", Empty, list[Webhook], "Every webhook.", repeatable=True)
ADD_WEBHOOK = Endpoint("farm.webhooks.add", NewWebhook, Webhook, "Add a webhook.")
REMOVE_WEBHOOK = Endpoint(
    "farm.webhooks.remove", WhichWebhook, Empty, "Remove a webhook and its undelivered events."
)
TEST_WEBHOOK = Endpoint(
    "farm.webhooks.test", WhichWebhook, Webhook, "Post a test event, once.", timeout_s=20
)
