import pytest
from library_kit import Gcodes, PinningNode, Worker

from hotbed_files.service import run
from hotbed_proto import files


@pytest.fixture(params=["local", pytest.param("s3", marks=pytest.mark.slow)])
def store(request, bucket):
    """The settings that choose a store. Whatever the library promises, it does on both."""
    return request.getfixturevalue("minio").settings(bucket) if request.param == "s3" else {}


@pytest.fixture
def start_files(start_service, store):
    return lambda **settings: start_service(run, "files", files=store | settings)


@pytest.fixture
async def service(start_files):
    return await start_files()


@pytest.fixture
async def gcodes(service, connect):
    return Gcodes(await connect("gateway"), "voron")


@pytest.fixture
def neighbour(gcodes):
    """Another printer's root."""
    return Gcodes(gcodes.bus, "ender")


@pytest.fixture
async def changes(gcodes):
    heard = []

    def hear(change):
        heard.append((change.printer, change.action, change.entry.path))

    await gcodes.bus.subscribe(files.CHANGED, hear)
    return heard


@pytest.fixture
async def worker(connect):
    """It takes no job before `start()`."""
    worker = Worker(await connect("metadata"))
    yield worker
    await worker.stop()


@pytest.fixture
async def node(connect):
    return await PinningNode(await connect("motion-voron"), "voron").start()


@pytest.fixture
def on_disk(request, tmp_path, store, bucket):
    """The names among the stored `blobs`, or in the `incoming` folder."""

    def names(folder):
        if store and folder == "blobs":
            return request.getfixturevalue("minio").names(bucket)
        return {path.name for path in (tmp_path / "files" / folder).iterdir()}

    return names
