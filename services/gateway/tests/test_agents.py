"""Agents, as Moonraker's docs describe them. A second gateway must know all that the first does."""

import asyncio

import pytest
from gateway_client import PASSWORD, RpcError, free_ports

import hotbed_gateway.service
from harness.waiting import until
from harness.websocket import RpcError as Refusal, Websocket
from hotbed_gateway.moonraker import _agents

ABOUT = {"version": "1.0", "type": "agent", "url": "https://example.org"}


async def become_agent(gateway, name="firemon", path="/websocket"):
    agent = await Websocket.open(f"ws://127.0.0.1:{gateway.port}{path}", {})
    try:
        await agent.call(
            "server.connection.identify", client_name=name, api_key=gateway.key, **ABOUT
        )
    except Refusal:
        await agent.close()
        raise
    return agent


async def names(socket):
    return [agent["name"] for agent in (await socket.call("server.extensions.list"))["agents"]]


async def test_a_client_of_a_later_gateway_lists_asks_and_hears_an_agent(gateway, start_service):
    agent = await become_agent(gateway)
    agent.answers = {"add": lambda numbers: {"result": sum(numbers)}}
    agent.answers["fail"] = lambda _: {"error": {"code": 1, "message": "no smoke detector"}}
    agent.answers["hang"] = lambda _: None
    (port,) = free_ports(1)
    settings = {"gateway": {"port": port}, "printers": {"one": {}, "two": {}}}
    await start_service(hotbed_gateway.service.run, "gateway", **settings)
    client = await Websocket.open(f"ws://127.0.0.1:{port}/websocket", {"X-Api-Key": gateway.key})
    other_printer = await gateway.socket("/printers/two/websocket")

    async def listed():
        return await names(client)

    def events():
        return [params[0] for params in client.heard["notify_agent_event"]]

    assert await until(listed) == ["firemon"]
    assert await names(other_printer) == []

    def ask(method, **more):
        return client.call("server.extensions.request", agent="firemon", method=method, **more)

    assert await ask("add", arguments=[2, 3]) == 5
    with pytest.raises(Refusal, match="no smoke detector"):
        await ask("fail")
    with pytest.raises(Refusal, match="already connected"):
        await client.call("server.connection.identify", client_name="firemon", **ABOUT)

    await agent.call("connection.send_event", event="smoke", data={"ppm": 3})
    await until(lambda: {"agent": "firemon", "event": "smoke", "data": {"ppm": 3}} in events())
    hanging = asyncio.ensure_future(ask("hang"))
    await until(lambda: agent.heard["hang"])
    await agent.close()
    with pytest.raises(Refusal, match="did not answer"):
        await hanging
    await until(lambda: events()[-1] == {"agent": "firemon", "event": "disconnected"})
    assert await names(client) == []
    assert not agent.heard["notify_agent_event"]
    assert not other_printer.notifications("notify_agent_event")
    await client.close()


async def test_an_agent_need_not_wait_for_the_reply_to_its_introduction(gateway):
    agent = await gateway.socket()
    about = {"client_name": "hasty", "api_key": gateway.key, **ABOUT}
    sent = [
        await agent.send("server.connection.identify", **about),
        await agent.send("connection.register_remote_method", method_name="alert"),
    ]
    assert (await asyncio.gather(*sent))[1]["result"] == "ok"


async def test_who_may_be_an_agent_and_what_it_may_say(gateway):
    viewer = await gateway.socket(headers={})
    user = {"username": "ada", "password": PASSWORD, "role": "viewer"}
    token = (await gateway.http.post("/access/user", json=user)).json()["result"]["token"]
    await viewer.call("server.connection.identify", client_name="eye", access_token=token, **ABOUT)
    assert await names(viewer) == []

    admin = await gateway.socket()
    with pytest.raises(RpcError, match="identified itself as an agent"):
        await admin.call("connection.send_event", event="smoke")
    with pytest.raises(RpcError, match="needs a client_name"):
        await admin.call("server.connection.identify", **ABOUT)
    await admin.call("server.connection.identify", client_name="first", **ABOUT)
    with pytest.raises(RpcError, match="the server's own"):
        await admin.call("connection.send_event", event="disconnected")
    with pytest.raises(RpcError, match="already another agent"):
        await admin.call("server.connection.identify", client_name="second", **ABOUT)
    for number in range(_agents.MAX_REMOTE_METHODS):
        await admin.call("connection.register_remote_method", method_name=f"m{number}")
    with pytest.raises(RpcError, match="may have 32"):
        await admin.call("connection.register_remote_method", method_name="more")
