"""Fixtures that every folder's tests may use."""

import asyncio
import gc
import secrets
from contextlib import AsyncExitStack, aclosing, closing
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from harness import peers, shared_stack
from harness.nats_server import make_nats_server
from harness.stack import Stack
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.service import Context, run_service
from hotbed_proto.kit.settings import Settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


# `--quick` leaves out these files, and any test with one of these fixtures or marks.
SLOW_FILES = (
    "tests/integration/*",
    "tests/twin/*",
    "services/motion/tests/test_*",
    "services/motion/tests/node/test_print_life.py",
    "cli/tests/test_commands.py",
    "kernel/tests/test_sanitized.py",
    "proto/tests/test_connection.py",
    "services/gateway/tests/library/*",
    "services/gateway/tests/test_dashboard_controls.py",
    "services/gateway/tests/test_permissions.py",
    "services/gateway/tests/test_printer_page.py",
)
QUICK_ANYWAY = ("*/test_board_config.py", "*/test_heat_control.py", "*/test_marlin_link.py")
SLOW_NAMES = {"stack", "minio", "peer", "slow"}
# Only `--long` runs these. Each is costly, and a test that stays covers its part's safety checks.
LONG = (
    "*/integration/test_leaf_node.py::*",
    *(f"*/test_faults.py::*[[]{farm}]" for farm in ("wide", "peers")),
    "*/test_job_servers.py::*outlive*",
    *(f"*/test_{name}.py::*" for name in ("installed", "prusaslicer_upload", "alerts_peers")),
    "*/test_config_versions.py::*bad_save_is_reported*",
    "*/test_printers_by_address.py::*",
    "*/integration/test_alerts.py::*",
    "*/test_dashboard_spools.py::*",
    "*/test_interest.py::*pages_that_show_no_grid*",
    "tests/integration/test_printer_page.py::*",
    "*/test_printer_page.py::*cannot_do*",
    *(f"*/test_printer_page.py::*{name}*" for name in ("hears_no", "a_phone", "wished", "merge")),
    "*/test_scanner_commands.py::*sheet_of_paper*",
    "*/test_scanner_commands.py::*other_commands*",
    "*/test_scanner_commands.py::*drift_that_was_measured*",
    "*/test_scanner_commands.py::*keeps_to_the_parts*scanner*",
    "*/test_scanner_owners.py::*",
    "*/test_eddy.py::*calibrated_for_height*",
    "*/test_eddy.py::*true_bed*arcs*",
    "*/test_eddy.py::*levelled_by_scanning*",
    "*/test_eddy.py::*stops_the_descent*v0.13*",
    "*/test_carriages.py::*not_resumed_blindly*axis*",
    "*/test_carriages.py::*resumes_after_a_power_cut*",
    "*/test_shaketune.py::*",
    "*/test_shifts_page.py::*",
    "*/test_shared_forms.py::*",
    "*/test_octoprint_printer.py::*",
    *(f"*/test_every_driver.py::*[[]{name}*" for name in ("octoprint", "duet", "prusalink")),
    *(
        f"*/test_every_driver.py::test_{test}*[[]{name}]"
        for test in ("every_dialect_starts", "the_queue", "a_stop_is")
        for name in ("marlin", "klippy")
    ),
    "*/tests/dashboard/test_filing.py::*",
    "*/tests/dashboard/test_frame.py::*axe*",
    "*/tests/dashboard/test_frame.py::*install*",
    "*/tests/dashboard/test_jobs.py::*",
    "*/tests/dashboard/test_many_printers.py::test_a_[sw]*",
    "*/tests/dashboard/test_people.py::*her_password",
    "*/tests/dashboard/test_people.py::*failing_webhook*",
    "*/tests/dashboard/test_people.py::*audit_trail*",
    "*/test_dashboard_farm.py::*",
    "*/integration/test_orders.py::*killed*",
    "*/integration/test_dashboard_orders.py::*",
    "*/test_printing.py::*real_file_prints*m486*",
    *(f"*was_seen_to_do?scanners/{name}?" for name in ("beacon", "scanner", "classic")),
    *(f"*was_seen_to_do?kalico/{name}?" for name in ("pid-profiles", "levelling")),
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")
    parser.addoption("--long", action="store_true", help="also run the costliest simulations")
    parser.addoption(
        "--peers", action="store_true", help="run the tests against real peers, and only those"
    )


def pytest_collection_modifyitems(config, items):
    peers.required = config.getoption("--peers")
    items[:] = filter(is_for_its_parameters, items)
    filters = {
        needs_a_peer: config.getoption("--peers"),
        is_quick: config.getoption("--quick"),
        is_not_long: not (config.getoption("--long") or config.getoption("--peers")),
    }
    for is_wanted, applies in filters.items():
        if applies:
            config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
            items[:] = filter(is_wanted, items)
    items.sort(key=shares_a_stack)  # together, so that it runs only while it is needed


def is_for_its_parameters(item):
    """`only_with(name=values)` leaves a test out for the other values of a shared fixture."""
    marks = item.iter_markers("only_with")
    limits = [limit for mark in marks for limit in mark.kwargs.items()]
    return all(item.callspec.params[name] in values for name, values in limits)


def needs_a_peer(item):
    return item.get_closest_marker("peer") is not None


def is_not_long(item):
    return not any(fnmatch(item.nodeid, pattern) for pattern in LONG)


def shares_a_stack(item):
    return item.get_closest_marker("shared_stack") is not None


def is_quick(item):
    is_in = partial(fnmatch, item.nodeid.partition("::")[0])
    names = {*item.fixturenames, *(mark.name for mark in item.iter_markers())}
    return not names & SLOW_NAMES and (
        any(map(is_in, QUICK_ANYWAY)) or not any(map(is_in, SLOW_FILES))
    )


def pytest_runtest_logreport(report):
    """A failure may have left the shared stack in any state."""
    if report.failed:
        shared_stack.is_spoilt = True


def pytest_sessionfinish():
    shared_stack.discard()


def pytest_collection_finish():
    """Or every full search for garbage would go through all the tests' modules."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of specs, real files and expected values that lies beside the checkout."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not folder.is_dir():
        peers.missing("the reference folder ../shared is absent")
    return folder


@pytest.fixture
def nats_server(tmp_path_factory):
    """A real server of this test's own. `kill()` and `start()` make an outage."""
    with closing(make_nats_server(tmp_path_factory.mktemp("nats"))) as server:
        server.start()
        yield server


@pytest.fixture(scope="session")
def minio(tmp_path_factory):
    """A real S3 server. A test that makes an outage must start it again."""
    from harness.minio_server import MinioServer

    with closing(MinioServer(tmp_path_factory.mktemp("minio"))) as server:
        server.start()
        yield server


@pytest.fixture
def bucket():
    """The name of a bucket that does not exist yet."""
    return f"test-{secrets.token_hex(6)}"


@pytest.fixture
async def connect(nats_server):
    """`await connect("gateway")` gives a connected bus with that identity."""
    async with AsyncExitStack() as buses:

        async def connect(identity):
            bus = await buses.enter_async_context(Bus(nats_server.url, identity))
            await bus.wait_connected()
            return bus

        yield connect


@pytest.fixture
async def start_service(nats_server, tmp_path):
    """`await start_service(run, "files")` runs a service in `tmp_path` until it is ready.

    Keywords are tables of settings. Await the result's `stop()` to end the service early.
    """
    started = []

    async def start(entry, identity, **tables):
        settings = Settings(tmp_path, tables, environ={})
        service = RunningService(entry, Context(Bus(nats_server.url, identity), tmp_path, settings))
        started.append(service)
        await service.wait_ready()
        return service

    yield start
    for service in reversed(started):
        await service.stop()


@pytest.fixture
async def stack(request):
    """The real `hotbed up`, once started: `await stack.start("--sim", 1)`.

    Its folder has a short path, because a Unix socket's may not be over 107 bytes. A test that is
    marked `shared_stack` gets one that runs already.
    """
    if shares_a_stack(request.node):
        stack = await shared_stack.lend()
        async with aclosing(stack.http):
            yield stack
            await stack.close_websockets()
        print(stack.logs())
        return
    with TemporaryDirectory(prefix="hotbed-") as folder:
        stack = Stack(Path(folder, "data"))
        async with aclosing(stack.http):
            yield stack
        if stack.process:
            print(stack.logs())  # shown if the test has failed
            await stack.stop()


class RunningService:
    def __init__(self, entry, context):
        self.context = context
        self.task = asyncio.create_task(run_service(entry, context))

    async def wait_ready(self):
        ready = asyncio.create_task(self.context.ready.wait())
        await asyncio.wait([ready, self.task], return_when=asyncio.FIRST_COMPLETED)
        ready.cancel()
        if self.task.done():
            self.task.result()
        await self.context.bus.wait_connected()

    async def stop(self):
        if self.task.cancel():
            await asyncio.wait([self.task])
            if not self.task.cancelled():
                self.task.result()
