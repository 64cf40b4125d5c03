"""What a printer's page asks of its node, beyond Klipper's endpoints."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from hotbed_motion.node._calibration.guide import Guide
from hotbed_motion.node._prompts import Prompts
from hotbed_motion.node.background import Background
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_motion.node.doors.endpoints import Endpoints
from hotbed_motion.node.printing._checkpoints import CheckpointFiles
from hotbed_motion.node.printing._report import PrintReport
from hotbed_proto import _calibration, _current_print
from hotbed_proto._current_print import ForPrint
from hotbed_proto._prompts import ANSWER_PROMPT
from hotbed_proto.contract import Empty, PrinterEndpoint, Reply, Request
from hotbed_proto.printer import RunScript


class PanelDoor:
    def __init__(
        self,
        endpoints: Endpoints,
        checkpoints: CheckpointFiles,
        folder: Path,
        background: Background,
    ) -> None:
        driver, prints = endpoints.driver, endpoints.prints
        status, console = endpoints.status, endpoints.console
        self._endpoints = endpoints
        self._report = PrintReport(driver, prints, status, checkpoints, folder, background)
        self._prompts = Prompts(console, status, self._run)
        prints.starts.add(lambda _fact: self._prompts.forget())
        config_folder = endpoints.config_file.parent
        self._guide = Guide(driver, prints, status, console, self._run, config_folder, background)

    async def serve(self, door: BusDoor) -> None:
        async def serve(
            endpoint: PrinterEndpoint[Request, Reply], run: Callable[[Request], Awaitable[Reply]]
        ) -> None:
            async def run_typed(request: Request) -> Reply:
                with self._endpoints._typed_errors():
                    return await run(request)

            await door.serve(endpoint, run_typed)

        prints = self._endpoints.prints
        await serve(_current_print.PAUSE_PRINT, self._for_that_print(prints.pause))
        await serve(_current_print.RESUME_PRINT, self._for_that_print(prints.resume))
        await serve(_current_print.CANCEL_PRINT, self._for_that_print(prints.cancel))
        await serve(_current_print.READ_LAYER, self._report.read_layer)
        await serve(ANSWER_PROMPT, self._prompts.answer)
        await serve(_calibration.CALIBRATIONS, self._guide.state)
        await serve(_calibration.START_CALIBRATION, self._guide.start)
        await serve(_calibration.STEP_CALIBRATION, self._guide.step)

    async def _run(self, request: RunScript) -> Empty:
        request.script = self._endpoints.stop_if_asked(request.script)
        return await self._endpoints._run_script(request)

    def _for_that_print(
        self, action: Callable[[], Awaitable[None]]
    ) -> Callable[[ForPrint], Awaitable[Empty]]:
        async def run(request: ForPrint) -> Empty:
            self._endpoints.prints.require_print(request.id)
            await action()
            return Empty()

        return run
