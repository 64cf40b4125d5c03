"""Agents: programs that add methods and events of their own, over a websocket."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any

from msgspec import Meta

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.permissions import permits
from hotbed_gateway.kit.sockets import Socket, frame
from hotbed_gateway.moonraker.clients import Clients, notify
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import _agents, printer
from hotbed_proto._agents import AGENT_NEWS, AGENT_ROLL_CALL, Agent, AgentNews, AgentRequest
from hotbed_proto.contract import Empty
from hotbed_proto.errors import (
    CommandFailed,
    Conflict,
    HotbedError,
    Invalid,
    OutcomeUnknown,
    RateLimited,
    Unavailable,
)
from hotbed_proto.kit import bus
from hotbed_proto.kit._beat import next_beat
from hotbed_proto.kit.printer_client import Connected, Event

MAX_AGENTS = 16  # of one printer
MAX_REMOTE_METHODS = 32  # of one printer's agents
MAX_NAME_LENGTH = 200
MAX_URL_LENGTH = 2000
SILENCE_S = 3 * _agents.PRESENT_EVERY_S  # after this, an agent's gateway counts as dead

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]

log = logging.getLogger(__name__)

component("extensions")


@dataclass
class Hosted:
    """An agent whose socket is on this gateway."""

    agent: Agent
    socket: Socket
    remote_methods: set[str] = field(default_factory=set)
    has_left: asyncio.Event = field(default_factory=asyncio.Event)
    is_served: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def may_act(self) -> bool:
        return permits(self.socket.caller, Permission.OPERATE, self.agent.printer)


class Agents:
    """This gateway's agents, and those that it has heard of from other gateways."""

    def __init__(self, gateway: Gateway) -> None:
        self.hosted: dict[Socket, Hosted] = {}
        self._gateway = gateway
        self._heard_at: dict[Agent, float] = {}
        self._own_connections: set[int] = set()

    def of(self, name: str) -> list[Agent]:
        agents = [*(each.agent for each in self.hosted.values()), *self._heard_at]
        return [agent for agent in agents if agent.printer == name]

    async def admit(self, socket: Socket, agent: Agent) -> None:
        others = self.of(agent.printer)
        if not 0 < len(agent.name) <= MAX_NAME_LENGTH or len(agent.version) > MAX_NAME_LENGTH:
            raise Invalid(
                f"An agent needs a client_name. That and its version may have {MAX_NAME_LENGTH} "
                "characters"
            )
        if len(agent.url) > MAX_URL_LENGTH:
            raise Invalid(f"An agent's url may have {MAX_URL_LENGTH} characters")
        if socket in self.hosted:
            if self.hosted[socket].agent == agent:
                return
            raise Conflict("This connection is already another agent")
        if any(other.name == agent.name for other in others):
            raise Conflict(f"An agent named {agent.name!r} is already connected")
        if len(others) >= MAX_AGENTS:
            raise RateLimited(f"A printer may have {MAX_AGENTS} agents")
        if socket in self._gateway.part(Clients).sockets(agent.printer):  # it may have hung up
            hosted = self.hosted[socket] = Hosted(agent, socket)
            self._own_connections.add(agent.connection)
            self._gateway.spawn(self._host(hosted))
            await hosted.is_served.wait()

    def release(self, socket: Socket) -> None:
        if hosted := self.hosted.pop(socket, None):
            hosted.has_left.set()

    async def spread(self, news: AgentNews) -> None:
        await self._gateway.bus.publish(AGENT_NEWS, news)  # first, since it may be too large
        self._tell_clients(news)

    async def lease(self, agent: Agent, name: str) -> None:
        with suppress(Unavailable):  # it is asked again when it is back
            endpoint = printer.REGISTER_REMOTE_METHOD.of(agent.printer)
            await self._gateway.bus.call(endpoint, printer.RemoteMethod(name))

    def hear(self, news: AgentNews) -> None:
        agent, is_known = news.agent, news.agent in self._heard_at
        if agent.connection in self._own_connections:
            if news.event == "disconnected":  # the last echo of our own news
                self._own_connections.remove(agent.connection)
            return
        if news.event == "connected":
            self._heard_at[agent] = time.monotonic()
            if is_known:
                return
        elif news.event == "disconnected" and self._heard_at.pop(agent, None) is None:
            return
        self._tell_clients(news)

    def repeat_presence(self) -> None:
        for hosted in self.hosted.values():
            self._gateway.spawn(self._gateway.bus.publish(AGENT_NEWS, _arrival(hosted.agent)))

    def renew(self) -> None:
        self.repeat_presence()
        for hosted in self.hosted.values():
            self._gateway.spawn(self._renew_leases(hosted))
        for agent, heard_at in list(self._heard_at.items()):
            if time.monotonic() - heard_at > SILENCE_S:
                self.hear(AgentNews(agent, "disconnected"))

    async def _host(self, hosted: Hosted) -> None:
        agent, gateway = hosted.agent, self._gateway

        def follow_node(event: Event) -> None:
            if isinstance(event, Connected):
                gateway.spawn(self._renew_leases(hosted))

        def pass_on(call: printer.RemoteCall) -> None:
            if call.remote_method in hosted.remote_methods and hosted.may_act:
                message = {"jsonrpc": "2.0", "method": call.remote_method}
                hosted.socket.send(
                    frame(message | {"params": call.params} if call.params else message)
                )

        unwatch = gateway.printers[agent.printer].watch(follow_node)
        subscriptions = [
            await gateway.bus.serve(_agents.ask_agent(agent.connection), partial(_serve, hosted)),
            await gateway.bus.subscribe(printer.REMOTE_CALLS.of(agent.printer), pass_on),
        ]
        try:
            await self.spread(_arrival(agent))
            hosted.is_served.set()
            await hosted.has_left.wait()
        finally:
            unwatch()
            await self.spread(AgentNews(agent, "disconnected"))
            for subscription in subscriptions:
                await subscription.close()

    async def _renew_leases(self, hosted: Hosted) -> None:
        for name in list(hosted.remote_methods):
            try:
                await self.lease(hosted.agent, name)
            except HotbedError as error:
                log.warning("the remote method %r was not registered again: %s", name, error)

    def _tell_clients(self, news: AgentNews) -> None:
        event = {"agent": news.agent.name, "event": news.event}
        if news.data is not None:
            event["data"] = news.data
        sockets = self._gateway.part(Clients).sockets(news.agent.printer)
        others = [socket for socket in sockets if socket.id != news.agent.connection]
        notify(others, "notify_agent_event", event)


@background
async def follow_agents(gateway: Gateway) -> None:
    agents = gateway.part(Agents)
    subscriptions = [
        await gateway.bus.subscribe(AGENT_NEWS, agents.hear),
        await gateway.bus.subscribe(AGENT_ROLL_CALL, lambda _: agents.repeat_presence()),
    ]
    try:
        await gateway.bus.wait_connected()
        await gateway.bus.publish(AGENT_ROLL_CALL, Empty())
        while True:
            await next_beat(_agents.PRESENT_EVERY_S)
            agents.renew()
    finally:
        for subscription in subscriptions:
            await subscription.close()


@method("server.extensions.list", http="GET", needs=Permission.VIEW)
async def list_agents(call: Call) -> dict[str, Any]:
    return {"agents": [_describe(each) for each in call.gateway.part(Agents).of(call.printer_name)]}


@method("server.extensions.request", http="POST", needs=Permission.OPERATE)
async def request(
    call: Call, agent: Name, method: Name, arguments: list[Any] | dict[str, Any] | None = None
) -> Any:
    found = [each for each in call.gateway.part(Agents).of(call.printer_name) if each.name == agent]
    if not found:
        raise Invalid(f"No agent named {agent!r} is connected")
    endpoint = _agents.ask_agent(found[0].connection)
    return (await call.bus.call(endpoint, AgentRequest(method, arguments))).result


@method("connection.send_event", http=None, needs=Permission.OPERATE)
async def send_event(call: Call, event: Name, data: Any = None) -> str:
    hosted = await _calling_agent(call)
    if event in ("connected", "disconnected"):
        raise Invalid(f"The event {event!r} is the server's own; choose another name")
    await call.gateway.part(Agents).spread(AgentNews(hosted.agent, event, data))
    return "ok"


@method("connection.register_remote_method", http=None, needs=Permission.OPERATE)
async def register_remote_method(call: Call, method_name: Name) -> str:
    hosted, agents = await _calling_agent(call), call.gateway.part(Agents)
    if method_name in hosted.remote_methods:
        return "ok"
    siblings = [each for each in agents.hosted.values() if each.agent.printer == call.printer_name]
    if sum(len(each.remote_methods) for each in siblings) >= MAX_REMOTE_METHODS:
        raise RateLimited(f"A printer's agents may have {MAX_REMOTE_METHODS} remote methods")
    hosted.remote_methods.add(method_name)
    try:
        await agents.lease(hosted.agent, method_name)
    except HotbedError:
        hosted.remote_methods.remove(method_name)
        raise
    return "ok"


async def _calling_agent(call: Call) -> Hosted:
    if call.socket:
        async with call.socket._identifying:  # an agent need not wait for that reply
            if hosted := call.gateway.part(Agents).hosted.get(call.socket):
                return hosted
    raise Invalid("Only a websocket that has identified itself as an agent may call this")


async def _serve(hosted: Hosted, request: AgentRequest, _call: bus.Call) -> _agents.AgentAnswer:
    name = hosted.agent.name
    if not hosted.may_act:
        raise Unavailable(f"The agent {name!r} no longer has the role operator")
    try:
        async with asyncio.timeout(_agents.ANSWER_WITHIN_S):
            reply = await hosted.socket._ask(request.method, request.arguments)
    except TimeoutError:
        reply = None
    if reply is None:
        raise OutcomeUnknown(f"The agent {name!r} did not answer; the request may have run")
    if error := reply.get("error"):
        cause = error.get("message", error) if isinstance(error, dict) else error
        raise CommandFailed(f"The agent {name!r} answered with an error: {str(cause)[:2000]}")
    return _agents.AgentAnswer(reply.get("result"))


def _arrival(agent: Agent) -> AgentNews:
    return AgentNews(agent, "connected", _describe(agent))


def _describe(agent: Agent) -> dict[str, str]:
    return {"name": agent.name, "version": agent.version, "type": "agent", "url": agent.url}
