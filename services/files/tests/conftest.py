import pytest
from library_kit import Gcodes, PinningNode, Worker

from hotbed_files.service import run
from hotbed_proto import files


@pytest.fixture
async def service(start_service):
    return await start_service(run, "files")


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
def on_disk(tmp_path):
    """The names in the `blobs` or the `incoming` folder."""
    return lambda folder: {path.name for path in (tmp_path / "files" / folder).iterdir()}
