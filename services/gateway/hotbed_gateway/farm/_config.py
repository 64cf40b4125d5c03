"""The versions of a printer's config, and one file for many printers."""

from typing import Annotated

from msgspec import Meta, Struct
from starlette.responses import Response

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import INERT
from hotbed_proto import _config_editing as editing, config_versions as config, records
from hotbed_proto.contract import Empty
from hotbed_proto.kit import _config_push

CONFIG = "/farm/printers/{printer}/config"


class ConfigPush(Struct):
    """It goes to the named printers, to those that have all of the tags, or to all."""

    path: str  # within the `config` root
    content: str
    printers: Annotated[list[str], Meta(max_length=1000)] = []
    tags: records.Tags = []
    all: bool = False
    force: bool = False  # go ahead in spite of objections, but never of errors
    dry_run: bool = False


class ConfigPushed(Struct):
    accepted: bool  # if not, no printer was changed
    printers: list[config.PrinterPush]


@api("GET", f"{CONFIG}/versions", needs=Permission.VIEW)
async def list_config_versions(call: Call) -> config.ConfigHistory:
    """The config's versions, newest first, each with the result of its check."""
    return await call.printer.call(config.LIST_VERSIONS, Empty())


@api("GET", CONFIG + "/versions/{version}", needs=Permission.VIEW, media="text/plain")
async def read_config_version(call: Call, version: config.Number, path: str = "") -> Response:
    """printer.cfg, or the file at `path`, as it was in a version."""
    data = await call.printer.call(config.READ_VERSION, config.VersionFile(version, path))
    return Response(data, media_type="text/plain", headers=INERT)


@api("GET", f"{CONFIG}/diff", needs=Permission.VIEW)
async def compare_config_versions(call: Call, query: config.Compare) -> config.Difference:
    """What changed between two versions. By default, since the last good one."""
    return await call.printer.call(config.COMPARE_VERSIONS, query)


@api("GET", f"{CONFIG}/files", needs=Permission.VIEW)
async def list_config_files(call: Call) -> editing.ConfigFiles:
    """The config's files that can be edited as text."""
    return await call.printer.call(editing.LIST_CONFIG_FILES, Empty())


@api("GET", f"{CONFIG}/text", needs=Permission.VIEW)
async def read_config_text(call: Call, query: editing.ConfigPath) -> editing.ConfigText:
    """One file, as text."""
    return await call.printer.call(editing.READ_CONFIG_TEXT, query)


@api("PUT", f"{CONFIG}/text", needs=Permission.ADMIN)
async def write_config_text(call: Call, body: editing.ConfigText) -> editing.ConfigText:
    """Save a file. If it has changed since you read that `sha256`, the answer is 409."""
    return await call.printer.call(editing.WRITE_CONFIG_TEXT, body)


@api("POST", f"{CONFIG}/check", needs=Permission.ADMIN)
async def check_config_text(call: Call, body: editing.Draft) -> editing.DraftChecked:
    """What `hotbed check` would find if the file had this text. Nothing changes."""
    return await call.printer.call(editing.CHECK_DRAFT, body)


@api("POST", f"{CONFIG}/restore", needs=Permission.ADMIN)
async def restore_config(call: Call, body: config.Restore) -> config.Restored:
    """Go back to a version, by default the last good one. The restart waits for a running print."""
    return await call.printer.call(config.RESTORE_VERSION, body)


@api("POST", f"{CONFIG}/cancel", needs=Permission.OPERATE)
async def cancel_pending_config(call: Call) -> None:
    """Drop the restart, or the pushed file, that waits for the printer to be free."""
    await call.printer.call(config.CANCEL_PENDING, Empty())


@api("POST", "/farm/config/push", needs=Permission.ADMIN, anywhere=True)
async def push_config(call: Call, body: ConfigPush) -> ConfigPushed:
    """Put one file on many printers.

    Each checks its config with the file, and rehearses its waiting jobs on that. If all accept
    it, each writes it and restarts between prints. `all` and `tags` cover only your own printers.
    """
    for name in body.printers:
        call.require(Permission.ADMIN, name)
    farm = (await call.bus.call(records.RECORDS, Empty())).printers
    own = [each for each in farm if call.may(Permission.ADMIN, each.name)]
    results = await _config_push.push(
        call.bus,
        call.gateway.printers,
        _config_push.choose(own, body.printers, body.tags, body.all),
        config.PushFile(body.path, body.content.encode()),
        force=body.force,
        dry_run=body.dry_run,
    )
    return ConfigPushed(all(each.state != "refused" for each in results), results)
