import asyncio
import shutil

import pytest

from harness.nats_server import newest_nats_server
from harness.waiting import until
from hotbed_proto.contract import JobQueue
from hotbed_proto.errors import Unavailable
from hotbed_proto.kit import jobs

QUEUE = JobQueue("demo", str, silence_s=1)


@pytest.fixture(autouse=True, params=["installed", "newest"])
def release(request, monkeypatch):
    if request.param == "newest":
        monkeypatch.setenv("NATS_SERVER", newest_nats_server())


@pytest.fixture
async def start_worker(connect):
    workers = []

    async def start(handler):
        workers.append(asyncio.create_task(jobs.work(await connect("worker"), QUEUE, handler)))
        return workers[-1]

    yield start
    for worker in workers:
        worker.cancel()
    await asyncio.wait(workers)


@pytest.fixture
def done():
    return []


@pytest.fixture
def finish(done):
    async def finish(job):
        done.append(job)

    return finish


async def test_jobs_wait_for_a_worker_and_one_key_waits_once(connect, start_worker, done, finish):
    bus = await connect("files")
    for job, key in [("old", "a"), ("new", "a"), ("other", "b")]:
        await jobs.enqueue(bus, QUEUE, job, key)
    await start_worker(finish)
    await until(lambda: "other" in done)
    assert done == ["new", "other"]


async def test_a_job_that_fails_is_tried_again(connect, start_worker, done, monkeypatch):
    async def fail_once(job):
        done.append(job)
        assert len(done) > 1

    monkeypatch.setattr(jobs, "RETRY_JOB_S", 0.01)
    await start_worker(fail_once)
    await jobs.enqueue(await connect("files"), QUEUE, "job", "a")
    await until(lambda: done == ["job", "job"])


async def test_the_job_of_a_worker_that_dies_goes_to_another(connect, start_worker, done, finish):
    taken = asyncio.Event()

    async def hang(job):
        taken.set()
        await asyncio.Future()

    first = await start_worker(hang)
    await jobs.enqueue(await connect("files"), QUEUE, "job", "a")
    await taken.wait()
    first.cancel()
    await start_worker(finish)
    await until(lambda: "job" in done)


async def test_work_goes_on_after_the_store_is_lost(
    connect, start_worker, done, finish, nats_server
):
    bus = await connect("files")
    await start_worker(finish)
    await jobs.enqueue(bus, QUEUE, "before", "a")
    await until(lambda: done)
    nats_server.kill()
    await until(lambda: not bus.connected)
    with pytest.raises(Unavailable):
        await jobs.enqueue(bus, QUEUE, "during", "b")
    shutil.rmtree(nats_server.store)
    nats_server.start()
    await bus.wait_connected()
    await jobs.enqueue(bus, QUEUE, "after", "c")
    await until(lambda: done == ["before", "after"])
