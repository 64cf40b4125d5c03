"""G-code templates of the config, and what they can see and do."""

import traceback
from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from hotbed_kernel.config.options import Script
from hotbed_motion.core.device import Coord
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError

if TYPE_CHECKING:
    import jinja2

    from hotbed_motion.core.gcode.sandbox import Sandbox

_OF_TUPLES = {"configfile": ("settings",), "bed_mesh": ("mesh_min", "mesh_max")}


class Template:
    def __init__(self, script: Script, machine: Machine) -> None:
        self.script = script
        self._machine = machine
        self._compiled: jinja2.Template | None = None
        # Plain G-code needs no Jinja, which is slow to import.
        self._is_plain = "{" not in script
        if not (self._is_plain or machine._compiles_macros_late):
            self._compiled = _compile(script, machine)

    def render(self, context: Mapping[str, Any] | None = None) -> str:
        text, machine = self.script if self._is_plain else self._expand(context), self._machine
        if machine._has_kalico_additions and "RETURN" not in machine.gcode.entries:
            from hotbed_motion.core.gcode._kalico_templates import until_return

            return until_return(text)
        return text

    def _expand(self, context: Mapping[str, Any] | None) -> str:
        try:
            self._compiled = self._compiled or _compile(self.script, self._machine)
            names = {**self._globals(), **(context or {})}
            return _sandbox(self._machine).render(self._compiled, names)
        except CommandError:
            raise
        except Exception as error:
            frames = traceback.walk_tb(error.__traceback__)
            lines = [line for frame, line in frames if frame.f_code.co_filename == "<template>"]
            problem = self.script.problem(f"failed: {error}", lines[-1] if lines else 1)
            raise CommandError(str(problem)) from None

    async def run(self, context: Mapping[str, Any] | None = None) -> None:
        """Render, then run within the caller's turn."""
        await self._machine.gcode.run(self.render(context))

    def _globals(self) -> dict[str, Any]:
        machine = self._machine
        printer = _StatusCopy(machine)

        def respond_info(message: object) -> str:
            machine.gcode.respond(str(message))
            return ""

        def raise_error(message: object) -> str:
            if not printer._copies.keys().isdisjoint(machine._guessed_objects):
                return ""  # such as Klicky's check that its probe has been docked
            raise CommandError(str(message))

        def emergency_stop(message: object = "action_emergency_stop") -> str:
            machine.shut_down(f"Shutdown due to {message}")
            return ""

        def call_remote_method(method: str, **params: Any) -> str:
            if not machine.host.call_remote_method(method, params):
                machine.gcode.respond(f'No client has registered the remote method "{method}"')
            return ""

        return {
            "printer": printer,
            "action_respond_info": respond_info,
            "action_raise_error": raise_error,
            "action_emergency_stop": emergency_stop,
            "action_call_remote_method": call_remote_method,
        }


def _sandbox(machine: Machine) -> "Sandbox":
    if machine._has_kalico_additions:
        from hotbed_motion.core.gcode._kalico_templates import wider_sandbox

        return wider_sandbox()
    from hotbed_motion.core.gcode.sandbox import sandbox

    return sandbox()


def _compile(script: Script, machine: Machine) -> "jinja2.Template":
    from jinja2 import TemplateSyntaxError

    try:
        return _sandbox(machine).compile_text(str(script))
    except TemplateSyntaxError as error:
        raise script.error(f"template: {error.message}", error.lineno) from None
    except (RecursionError, SyntaxError):
        raise script.error("template: it is nested too deeply") from None


class _StatusCopy:
    """`printer` in a template. Each object is copied when first read, since macros change them."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        refusal = machine.gcode.refusal
        state = "ready" if refusal is None else "shutdown" if machine.shutdown_reason else "startup"
        webhooks = {"state": state, "state_message": refusal or "Printer is ready"}
        self._copies: dict[str, Any] = {"webhooks": webhooks}

    def __getitem__(self, key: object) -> Any:
        name = str(key).strip()
        if name not in self._copies:
            status = self._machine.status(name)
            if status is None:
                raise KeyError(key)
            self._copies[name] = {
                key: (_with_tuples if key in _OF_TUPLES.get(name, ()) else copy_value)(value)
                for key, value in status.items()
            }
        return self._copies[name]

    def __contains__(self, key: object) -> bool:
        name = str(key).strip()
        return name in self._copies or self._machine.status(name) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(["webhooks", *self._machine.objects()])


class _Position(tuple[float, ...]):
    """A tuple, as in Klipper, so that `"%f %f" % position[:2]` works."""

    x, y, z, e = (property(itemgetter(index)) for index in range(4))


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def copy_value(value: Any) -> Any:
    if isinstance(value, Coord):
        return _Position((*value, 0, 0, 0, 0)[: max(len(value), 4)])
    if isinstance(value, dict):
        return {key: copy_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(copy_value, value))
    return value
