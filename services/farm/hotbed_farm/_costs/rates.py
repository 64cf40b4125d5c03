"""A printer's own rates come before the farm's, and those before the `[costs]` settings."""

from sqlite3 import Connection

from msgspec import UNSET
from msgspec.structs import asdict

from hotbed_proto._costs import Currency, Price, RateChange, Rates, Watts
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Section


class CostSettings(Section, frozen=True):
    currency: Currency = ""
    filament_per_kg: Price = 0.0
    energy_per_kwh: Price = 0.0
    machine_per_hour: Price = 0.0
    watts: Watts = 0.0


def read(db: Connection, settings: CostSettings, printer: str = "") -> Rates:
    sql = "SELECT * FROM rates WHERE printer IN ('', ?) ORDER BY printer"
    rows = db.execute(sql, (printer,)).fetchall()
    own = [row["name"] for row in rows if row["printer"] == printer]
    return Rates(**asdict(settings) | {row["name"]: row["value"] for row in rows}, own=own)


def store(db: Connection, printer: str, change: RateChange) -> None:
    if printer and change.currency is not UNSET:
        raise Invalid("the whole farm has one currency, so a printer cannot have its own")
    for name, value in asdict(change).items():
        if value is None:
            db.execute("DELETE FROM rates WHERE printer = ? AND name = ?", (printer, name))
        elif value is not UNSET:
            db.execute("REPLACE INTO rates VALUES (?, ?, ?)", (printer, name, value))
