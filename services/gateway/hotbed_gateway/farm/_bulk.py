"""One action on many printers. Each printer is treated as if its own route had been called."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Annotated

from msgspec import Meta, Struct

from hotbed_gateway.farm import control, printers
from hotbed_gateway.farm.registry import Problem, api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.errors import status_of, typed
from hotbed_proto._current_print import PrintId
from hotbed_proto._orders import Good
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.kit import _bulk
from hotbed_proto.records import RecordChange

MAX_NAMED = 1000

Name = Annotated[str, Meta(min_length=1, max_length=100)]


class Selection(Struct, kw_only=True):
    """The named printers, and those of yours that have the tag."""

    printers: Annotated[list[Name], Meta(max_length=MAX_NAMED)] = []
    tag: Name | None = None


class BulkClear(Selection):
    marks: dict[str, str] = {}  # by printer: fail there if a print has begun since you read this
    good: dict[str, Good] | Good | None = None  # the good parts by printer, or on every bed


class BulkPrints(Selection):
    prints: dict[str, PrintId] = {}  # by printer: fail there unless this is still its `now.print`

    def meant(self, one: Call) -> control.Meant:
        return control.Meant(print=self.prints.get(one.printer_name))


class BulkChange(Selection):
    change: RecordChange


class BulkScript(Selection):
    script: Annotated[str, Meta(min_length=1, max_length=10_000)]


class BulkResult(Struct):
    printer: str
    ok: bool
    error: Problem | None


class BulkResults(Struct):
    """The status is 200 even if some printers, or all, have failed."""

    results: list[BulkResult]
    succeeded: int
    failed: int


@api("POST", "/farm/bulk/clear", needs=Permission.OPERATE, anywhere=True)
async def clear_beds(call: Call, body: BulkClear) -> BulkResults:
    """Confirm that many beds are clear. Waiting jobs may then start at once."""

    async def clear(one: Call) -> None:
        name = one.printer_name
        good = body.good.get(name) if isinstance(body.good, dict) else body.good
        await printers.set_bed(one, printers.BedWord(mark=body.marks.get(name), good=good))

    return await _on_each(call, body, clear)


@api("POST", "/farm/bulk/pause", needs=Permission.OPERATE, anywhere=True)
async def pause_prints(call: Call, body: BulkPrints) -> BulkResults:
    """Pause many prints."""
    return await _on_each(call, body, lambda one: control.pause(one, body.meant(one)))


@api("POST", "/farm/bulk/resume", needs=Permission.OPERATE, anywhere=True)
async def resume_prints(call: Call, body: BulkPrints) -> BulkResults:
    """Resume many prints."""
    return await _on_each(call, body, lambda one: control.resume(one, body.meant(one)))


@api("POST", "/farm/bulk/cancel", needs=Permission.OPERATE, anywhere=True)
async def cancel_prints(call: Call, body: BulkPrints) -> BulkResults:
    """Cancel many prints."""
    return await _on_each(call, body, lambda one: control.cancel(one, body.meant(one)))


@api("POST", "/farm/bulk/set", needs=Permission.OPERATE, anywhere=True)
async def change_printers(call: Call, body: BulkChange) -> BulkResults:
    """Make the same change to many printers' records."""
    if body.change == RecordChange():
        raise Invalid(f"`change` has none of: {', '.join(RecordChange.__struct_fields__)}")
    return await _on_each(call, body, lambda one: printers.change_printer(one, body.change))


@api("POST", "/farm/bulk/gcode", needs=Permission.OPERATE, anywhere=True)
async def run_gcode_on_many(call: Call, body: BulkScript) -> BulkResults:
    """Run G-code on many printers. The reply comes when it has run on all."""
    script = control.Script(body.script)
    return await _on_each(call, body, lambda one: control.run_gcode(one, script))


async def _on_each(
    call: Call, selection: Selection, handler: Callable[[Call], Awaitable[object]]
) -> BulkResults:
    async def act(name: str) -> None:
        call.require(Permission.OPERATE, name)  # first, so that a refusal reveals no name
        try:
            found = await call.gateway.directory.resolve(name)
            await handler(replace(call, resolved_printer=found))
        except Exception as error:  # the other printers' results must still be told
            raise typed(error, call.connection.url.path) from None

    names = await _bulk.select(
        call.bus, selection.printers, selection.tag, lambda name: call.may(Permission.VIEW, name)
    )
    results = [_result(*each) for each in (await _bulk.on_each(names, act)).items()]
    succeeded = sum(result.ok for result in results)
    return BulkResults(results, succeeded, len(results) - succeeded)


def _result(printer: str, error: HotbedError | None) -> BulkResult:
    if error is None:
        return BulkResult(printer, True, None)
    problem = Problem(status_of(error), error.message, error.code, error.details)
    return BulkResult(printer, False, problem)
