"""`hotbed service`, and the commands that change the running code."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from hotbed import data_folder, extras
from hotbed.commands import _up_flags
from hotbed.commands.options import Data
from hotbed_proto.contract import ALL_SERVICES
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Settings

app = Typer()
service = Typer(help="Run hotbed under systemd, so that it starts at boot.", no_args_is_help=True)
app.add_typer(service, name="service")

Name = Annotated[str, Option("--name", metavar="NAME", help="The unit's name.")]
User = Annotated[bool, Option("--user", help="A service of your own, which needs no sudo.")]
Wait = Annotated[
    float, Option(min=1, max=86400, metavar="SECONDS", help="How long the services may take.")
]


@service.command()
def install(
    data: Data = None,
    user: User = False,
    run_as: Annotated[
        str | None, Option(metavar="USER", help="Whom it runs as.  [default: who ran sudo]")
    ] = None,
    node: Annotated[
        bool, Option("--node", help="Run only a printer's node, on its own computer.")
    ] = False,
    name: Name = "hotbed",
    show: Annotated[bool, Option("--show", help="Print the unit, and change nothing.")] = False,
    beside_klipper: Annotated[
        bool, Option("--beside-klipper", help="Let Klipper's own service go on running.")
    ] = False,
    host: _up_flags.Host = None,
    port: _up_flags.Port = None,
    compact: _up_flags.Compact = False,
    sim: _up_flags.Sim = None,
    sim_marlin: _up_flags.SimMarlin = None,
    sim_speed: _up_flags.SimSpeed = None,
    printer: _up_flags.Printers = None,
    bus_listen: _up_flags.BusListen = None,
    printers_only: _up_flags.PrintersOnly = False,
    sim_config: _up_flags.SimConfig = None,
) -> None:
    """Install the service with these flags of `up`, and start it."""
    from hotbed.supervision.membership import find_membership
    from hotbed.upkeep import _service

    unit = _service.Service(name, user)
    account = _service.choose_account(unit, run_as)
    data_dir = data_folder.locate(data)
    tables = _up_flags.as_tables(
        host,
        port,
        bus_listen,
        printer,
        compact=compact,
        printers_only=printers_only,
        sim=sim,
        sim_marlin=sim_marlin,
        sim_speed=sim_speed,
        sim_config=sim_config,
    )
    flags = _up_flags.as_words(tables)
    is_node = node or find_membership(data_dir) is not None
    if is_node and flags:
        raise Invalid(f"a printer's node takes no flags of `up`, such as {flags[0]}")
    extras.require(extras.needed_by([] if is_node or printers_only else ALL_SERVICES))
    settings = Settings(data_dir, tables, environ={})
    if not is_node:
        from hotbed.supervision import up

        up.check_settings(settings)
    # A user's own service cannot name one of the system's.
    is_rival = not (user or beside_klipper) and _service.replaces_klipper(
        settings, data_dir, is_node
    )
    text = _service.compose(data_dir, is_node, flags, account, is_rival)
    if show:
        print(text, end="")
    else:
        _service.install(unit, text, data_dir, account)


@service.command()
def status(user: User = False, name: Name = "hotbed") -> None:
    """Show whether the service runs, and starts at boot. Exits with 0 if it runs."""
    from hotbed.upkeep import _service

    raise Exit(0 if _service.status(_service.find(name, user)) else 1)


@service.command()
def remove(
    user: User = False,
    name: Name = "hotbed",
    end_print: Annotated[bool, Option("--end-print", help="Even if that ends a print.")] = False,
) -> None:
    """Stop the service, and remove it. The data folder is kept."""
    from hotbed.upkeep import _service

    _service.remove(_service.find(name, user), end_print)


@app.command()
def reload(data: Data = None, wait: Wait = 120) -> None:
    """Restart the services with the code and settings on the disk. Nodes follow once idle."""
    from hotbed.upkeep import _upgrade

    _upgrade.reload(data_folder.locate(data), wait)


@app.command()
def upgrade(
    source: Annotated[
        str | None,
        Argument(
            metavar="[SOURCE]",
            help="A wheel, a folder or a git+ URL.  [default: where this version came from]",
        ),
    ] = None,
    data: Data = None,
    plugin: Annotated[
        list[str] | None,
        Option(metavar="SOURCE", help="Install these plugins instead of the present ones."),
    ] = None,
    backup: Annotated[
        Path | None, Option(metavar="FILE", help="Where to back up.  [default: in DIR/backups]")
    ] = None,
    no_backup: Annotated[bool, Option("--no-backup", help="Make no backup.")] = False,
    wait: Wait = 120,
) -> None:
    """Install a new version, back up, and move to it with no print stopped.

    It goes back by itself if the new version does not become healthy.
    """
    from hotbed.upkeep import _upgrade

    _upgrade.upgrade(data_folder.locate(data), source, plugin, backup, not no_backup, wait)


@app.command()
def version(data: Data = None) -> None:
    """Print the version that commands on the data folder run."""
    from hotbed_proto.kit import _release

    print(_release.version())
