"""Job queues on the servers that a farm may have: a cluster, and the newest release, with keys."""

import asyncio
import subprocess
from contextlib import AsyncExitStack, closing, suppress
from functools import partial

import pytest

from harness.faults import Cluster, leader_of_three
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


async def is_empty(bus):
    return (await describe(bus)).state.messages == 0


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
    await until(partial(is_empty, owner))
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
        await enqueue(bus, "old")
    await enqueue(bus, "behind")
    async with AsyncExitStack() as working:
        assert (await describe(bus)).config.num_replicas == 1  # while it has jobs
        done = await start_worker(working, bus)
        await until(partial(is_empty, bus))
        assert {*done} == {"old", "behind"}

    await enqueue(bus, "before")
    leader = await until(partial(leader_of_three, bus, "jobs-metadata"), 90, poll_s=0.5)
    cluster.kill(int(leader))
    await enqueue(bus, "after")
    done = await start_worker(opened, bus)
    await until(lambda: {*done} >= {"before", "after"}, 90)
