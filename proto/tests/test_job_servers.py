"""Job queues on the servers that a farm may have: a cluster, and the newest release, with keys."""

import asyncio
import subprocess
from contextlib import AsyncExitStack, closing, suppress

import pytest

from harness.faults import Cluster
from harness.nats_server import newest_nats_server
from harness.programs import running
from harness.waiting import until
from hotbed.supervision import bus_setup
from hotbed.supervision.initialise import initialise
from hotbed_proto.contract import JobQueue
from hotbed_proto.errors import Unavailable
from hotbed_proto.kit import jobs
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.settings import BusSettings

pytestmark = pytest.mark.slow

QUEUE = JobQueue("metadata", str, silence_s=1)


@pytest.fixture
async def opened():
    async with AsyncExitStack() as stack:
        yield stack


async def start_worker(opened, bus):
    done = []

    async def finish(job):
        done.append(job)

    worker = asyncio.create_task(jobs.work(bus, QUEUE, finish))
    opened.callback(worker.cancel)
    return done


async def enqueue(bus, job):
    async def attempt():
        with suppress(Unavailable):
            await jobs.enqueue(bus, QUEUE, job, job)
            return True

    await until(attempt, 90, poll_s=0.2)


async def describe(bus):
    async def attempt():
        with suppress(Exception):  # the cluster may be choosing a leader
            return await bus.connection.client.jetstream().stream_info("jobs-metadata")

    return await until(attempt, 90, poll_s=0.2)


async def test_a_job_is_done_once_with_the_newer_form_of_acknowledgement(opened, tmp_path):
    initialise(tmp_path, for_containers=False)
    config, url = bus_setup.write_all(tmp_path, BusSettings(), [])
    config.write_text(config.read_text() + "feature_flags { js_ack_fc_v2: true }\n")
    opened.enter_context(running([newest_nats_server(), "-c", config], stderr=subprocess.DEVNULL))
    (keys := tmp_path / "owner.creds").write_text(bus_setup.BusKeys(tmp_path).credentials("owner"))
    owner = await opened.enter_async_context(Bus(url, "owner", keys))
    keys = tmp_path / "bus/metadata/metadata.creds"
    worker = await opened.enter_async_context(Bus(url, "metadata", keys))
    done = await start_worker(opened, worker)
    await enqueue(owner, "scan")

    async def is_acknowledged():
        return (await describe(owner)).state.messages == 0

    await until(is_acknowledged)
    assert done == ["scan"]


@pytest.mark.timeout(300)
@pytest.mark.parametrize("release", ["installed", "newest"])
async def test_jobs_outlive_the_server_that_led_their_queue(opened, tmp_path, monkeypatch, release):
    if release == "newest":
        monkeypatch.setenv("NATS_SERVER", newest_nats_server())
    cluster = opened.enter_context(closing(Cluster(tmp_path)))
    cluster.start(0, 1, 2)
    url = ",".join(f"nats://127.0.0.1:{port}" for port in cluster.ports)
    bus = await opened.enter_async_context(Bus(url, "files"))
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(jobs, "_REPLICAS", 1)
        await enqueue(bus, "before")

    async def is_replicated():
        await enqueue(bus, "waiting")
        place = (await describe(bus)).cluster
        return [each.current for each in place.replicas or ()] == [True, True] and place.leader

    leader = await until(is_replicated, 90, poll_s=0.5)
    cluster.kill(int(leader.removeprefix("n")))
    await enqueue(bus, "after")
    done = await start_worker(opened, bus)
    await until(lambda: {*done} == {"before", "waiting", "after"}, 90)
