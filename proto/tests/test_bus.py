import asyncio
import errno
import random
from typing import Any

import nats
import pytest
from hypothesis import given, strategies as st
from msgspec import Struct
from nats.aio.client import Client

from harness.waiting import until
from hotbed_proto import errors
from hotbed_proto.contract import Attached, Empty, Endpoint, PrinterEndpoint, PrinterTopic, Topic
from hotbed_proto.kit import wire
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.logs import request_id
from hotbed_proto.kit.nats_client import OneUseClient


class Text(Struct):
    text: str


ECHO = Endpoint("demo.echo", Text, Text)
READ = Endpoint("demo.read", Text, Text, repeatable=True)
SCRIPT = PrinterEndpoint("gcode/script", Text, Text)
NEWS = Topic("demo.news", Text)


async def echo(request, call):
    return request


async def hang(request, call):
    await asyncio.Future()


@pytest.fixture
async def service(connect):
    return await connect("demo")


@pytest.fixture
async def caller(connect):
    return await connect("gateway")


@pytest.fixture
async def raw(nats_server):
    client = await nats.connect(nats_server.url)
    yield client
    await client.close()


async def test_a_handler_learns_the_caller_its_headers_and_the_request_id(service, connect):
    async def describe(request, call):
        return Text(f"{call.caller} {call.printer} {call.headers['Boot']} {request_id.get()}")

    await service.serve(ECHO, describe)
    node = await connect("motion-voron")
    request_id.set("abc")
    reply = await node.call(ECHO, Text(""), headers={"Boot": "7"})
    assert reply == Text("motion-voron voron 7 abc")


async def test_a_slow_request_does_not_hold_up_the_next(service, caller):
    release = asyncio.Event()

    async def handler(request, call):
        await release.wait() if request.text == "slow" else release.set()
        return request

    await service.serve(ECHO, handler)
    replies = await asyncio.gather(caller.call(ECHO, Text("slow")), caller.call(ECHO, Text("go")))
    assert replies == [Text("slow"), Text("go")]


async def test_copies_of_a_service_share_the_requests(connect, caller):
    seen = []

    async def note(request, call):
        seen.append(request.text)
        return request

    for _ in range(2):
        await (await connect("demo")).serve(ECHO, note)
    for number in range(20):
        await caller.call(ECHO, Text(str(number)))
    assert seen == [str(number) for number in range(20)]


@pytest.mark.parametrize("kind", errors.BY_CODE.values())
def test_an_error_keeps_its_type_message_and_details(kind):
    payload, headers = wire.encode_error(kind("naïve\nline", path="a"))
    error = wire.decode_error(payload, headers[wire.ERROR_HEADER])
    assert (type(error), error.message, error.details) == (kind, "naïve\nline", {"path": "a"})


def test_an_error_from_a_newer_service_arrives_as_its_base():
    assert type(wire.decode_error(b'{"message":""}', "novel conflict error")) is errors.Conflict


@pytest.mark.parametrize(
    ("raised", "seen"),
    [
        (errors.NotFound("no such file"), errors.NotFound),
        (OSError(errno.ENOSPC, "secret"), errors.NoSpace),
        (KeyError("secret"), errors.Internal),
    ],
)
async def test_a_failure_reaches_the_caller_without_internals(service, caller, raised, seen):
    async def fail(request, call):
        raise raised

    await service.serve(ECHO, fail)
    with pytest.raises(seen) as caught:
        await caller.call(ECHO, Text(""))
    assert "secret" not in caught.value.message


async def test_a_request_of_the_wrong_shape_is_invalid(service, caller):
    await service.serve(ECHO, echo)
    with pytest.raises(errors.Invalid, match='the field "text" is missing'):
        await caller.call(ECHO, Empty())


async def test_a_long_reply_comes_in_parts_of_at_most_512_kib(service, caller, raw):
    text = "".join(map(str, range(400_000)))

    async def long(request, call):
        return Text(text)

    await service.serve(ECHO, long)
    tap = await raw.subscribe("_INBOX.gateway.>")
    await asyncio.sleep(0)
    await raw.flush()
    assert (await caller.call(ECHO, Text(""))).text == text
    assert len((await tap.next_msg(30)).data) < 512 * 1024 < len(text)


async def test_a_long_request_is_refused(caller):
    with pytest.raises(errors.TooLarge):
        await caller.call(ECHO, Text("x" * 512 * 1024))


async def test_raw_bytes_travel_unchanged(service, caller):
    write = Endpoint("demo.write", Attached[Text], bytes)

    async def join(request, call):
        return request.message.text.encode() + request.data

    await service.serve(write, join)
    data = bytes(range(256))
    assert await caller.call(write, Attached(Text("a\nb"), data)) == b"a\nb" + data


async def test_silence_is_an_unknown_outcome_unless_the_call_is_safe_to_repeat(service, caller):
    await service.serve(ECHO, hang)
    await service.serve(READ, hang)
    with pytest.raises(errors.OutcomeUnknown):
        await caller.call(ECHO, Text(""), timeout_s=0.05)
    with pytest.raises(errors.Unavailable):
        await caller.call(READ, Text(""), timeout_s=0.05)


async def test_a_service_that_is_not_there_is_unavailable(caller):
    with pytest.raises(errors.Unavailable, match="demo service is not connected"):
        await caller.call(ECHO, Text(""), timeout_s=None)


async def test_a_call_made_during_an_outage_never_runs(service, caller, nats_server):
    seen = []

    async def note(request, call):
        seen.append(request.text)
        return request

    await service.serve(ECHO, note)
    nats_server.kill()
    await until(lambda: not caller.connected and not service.connected)
    with pytest.raises(errors.Unavailable):
        await caller.call(ECHO, Text("during"))
    nats_server.start()
    await until(lambda: caller.connected and service.connected)
    await caller.call(ECHO, Text("after"))
    assert seen == ["after"]


async def test_a_long_call_outlives_a_restart_of_the_bus(service, caller, nats_server):
    started, release = asyncio.Event(), asyncio.Event()
    changes = []

    async def heat(request, call):
        started.set()
        await release.wait()
        return request

    await service.serve(ECHO, heat)
    for bus in (service, caller):
        bus.on_connection(changes.append)
    call = asyncio.create_task(caller.call(ECHO, Text("M190"), timeout_s=None))
    await started.wait()
    nats_server.kill()
    nats_server.start()
    await until(lambda: changes.count(True) == 2)
    release.set()
    assert await call == Text("M190")


async def test_a_service_may_start_before_the_bus(nats_server, connect):
    nats_server.kill()
    async with Bus(nats_server.url, "demo") as early:
        await early.serve(ECHO, echo)
        assert not await early.publish(NEWS, Text("dropped"))
        nats_server.start()
        await early.wait_connected()
        assert await (await connect("gateway")).call(ECHO, Text("hi")) == Text("hi")


@pytest.mark.parametrize("reply", ["", "printer.other.emergency_stop", "_INBOX.gateway.a.demo.1"])
async def test_a_request_is_ignored_unless_its_reply_goes_to_its_caller(service, raw, reply):
    seen = []

    async def note(request, call):
        seen.append(request.text)
        return request

    await service.serve(ECHO, note)
    await raw.publish("demo.echo.motion-a", b'{"text":"bad"}', reply)
    await raw.publish("demo.echo.motion-a", b'{"text":"good"}', "_INBOX.motion-a.a.demo.1")
    assert await until(lambda: seen) == ["good"]


async def test_a_printer_answers_klippers_json_on_klippers_names(connect, caller, raw):
    async def rest(name, params, call):
        return {"name": name, **params}

    node = await connect("motion-a")
    await node.serve(SCRIPT.of("a"), echo)
    await node.serve_rest("a", rest)
    reply = await raw.request("printer.a.gcode.script", b'{"text":"G28"}', timeout=30)
    assert reply.data == b'{"text":"G28"}'
    other = PrinterEndpoint("query_endstops/status", dict[str, Any], dict[str, Any])
    assert await caller.call(other.of("a"), {"x": 1}) == {"name": "query_endstops/status", "x": 1}


async def test_events_arrive_in_order_and_a_bad_one_is_passed_over(service, caller):
    status = PrinterTopic("status", Text)
    heard = []
    await caller.subscribe_all(status, lambda printer, event: heard.append((printer, event.text)))
    await service.publish(status.of("a"), Text("1"))
    await service.publish(status.of("a"), Empty())
    await service.publish(status.of("b"), Text("2"))
    await until(lambda: len(heard) == 2)
    assert heard == [("a", "1"), ("b", "2")]


async def test_events_keep_their_order_whatever_their_size_and_words(service, caller):
    chance, heard = random.Random(1), []
    await service.subscribe(NEWS, heard.append)
    words, sizes = ["plain", "INFO {}", "-ERR 'no'", "MSG a 1 0"], [1, 1, 1, 100, 30_000]
    sent = [Text(f"{n} {chance.choice(words) * chance.choice(sizes)}") for n in range(300)]
    for event in sent:
        await caller.publish(NEWS, event)
        if chance.random() < 0.5:
            await until(lambda event=event: heard[-1:] == [event], poll_s=0)
    await until(lambda: len(heard) == len(sent))
    assert heard == sent


async def test_commands_on_different_subjects_keep_their_order(service, caller):
    pause, resume = (PrinterEndpoint(name, Text, Text).of("a") for name in ("pause", "resume"))
    heard = []

    async def note(request, call):
        heard.append(int(request.text))
        return request

    await service.serve(pause, note)
    await service.serve(resume, note)
    commands = enumerate([pause, resume] * 10)
    await asyncio.gather(*(caller.call(command, Text(str(n))) for n, command in commands))
    assert heard == list(range(20))


@pytest.mark.parametrize("name", ["", "a.b", "*", ">", "a b", "a\n", "../a", "-a", "é", "a" * 49])
def test_a_name_cannot_add_a_token(name):
    with pytest.raises(errors.Invalid):
        SCRIPT.of(name)


async def test_a_value_cannot_add_a_header(caller):
    with pytest.raises(errors.Invalid):
        await caller.call(ECHO, Text(""), headers={"User": "a\r\nRole: admin"})


@pytest.mark.parametrize("name", ["", "Role: admin\r\nUser", "two words", "Größe"])
async def test_a_name_cannot_add_a_header(caller, name):
    with pytest.raises(errors.Invalid, match="name for a header"):
        await caller.call(ECHO, Text(""), headers={name: "a"})


@pytest.mark.parametrize("subject", ["demo.a b", "demo.a\r\nPUB demo.b 0", "demo.a\tb"])
async def test_a_subject_cannot_add_a_command(service, caller, subject):
    await service.serve(ECHO, echo)
    with pytest.raises(errors.Unavailable, match="cannot be reached"):
        await caller.call(Endpoint(subject, Text, Text), Text(""))
    assert await caller.call(ECHO, Text("still connected")) == Text("still connected")


@given(
    st.dictionaries(
        st.from_regex(r"[A-Za-z][\w-]{0,9}", fullmatch=True, alphabet=st.characters(codec="ascii")),
        st.text(st.characters(categories=["L", "N", "P", "S", "Zs"])).map(str.strip),
    ),
    st.sampled_from([":", ": ", ":\t"]),
)
def test_headers_are_read_as_the_library_reads_them(headers, colon):
    block = "".join(f"{name}{colon}{value}\r\n" for name, value in headers.items()) + "\r\n"
    read = OneUseClient._parse_header_lines(block.encode())
    assert read == Client._parse_header_lines(block.encode()) == headers
