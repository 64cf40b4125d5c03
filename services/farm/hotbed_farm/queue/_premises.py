"""The stored shifts and circuits. Each function runs inside a transaction."""

from sqlite3 import Connection

import msgspec

from hotbed_farm import records
from hotbed_proto._shifts import MAX_CIRCUITS, Circuit, Draw, Shifts
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge


def shifts(db: Connection) -> Shifts:
    (stored,) = db.execute("SELECT shifts FROM farm").fetchone()
    return msgspec.json.decode(stored, type=Shifts) if stored else Shifts()


def set_shifts(db: Connection, new: Shifts) -> None:
    db.execute("UPDATE farm SET shifts = ?", (msgspec.json.encode(new).decode(),))


def circuits(db: Connection) -> dict[str, Circuit]:
    found = {name: Circuit(watts, {}) for name, watts in db.execute("SELECT * FROM circuits")}
    for printer, circuit, *watts in db.execute("SELECT * FROM circuit_printers"):
        found[circuit].printers[printer] = Draw(*watts)
    return found


def set_circuit(db: Connection, name: str, circuit: Circuit) -> None:
    if not name.isprintable() or name != name.strip() or "/" in name or not name.strip("."):
        raise Invalid("a circuit needs a printable name with no / in it, and no space at its ends")
    db.execute("DELETE FROM circuits WHERE name = ?", (name,))
    if db.execute("SELECT count(*) FROM circuits").fetchone()[0] >= MAX_CIRCUITS:
        raise TooLarge(f"a farm may have {MAX_CIRCUITS} circuits")
    db.execute("INSERT INTO circuits VALUES (?, ?)", (name, circuit.watts))
    for printer, draw in circuit.printers.items():
        records.require(db, printer)
        _check(printer, draw, circuit.watts)
        sql = "SELECT circuit FROM circuit_printers WHERE printer = ?"
        if other := db.execute(sql, (printer,)).fetchone():
            raise Conflict(f'{printer} is on the circuit "{other[0]}": take it off that one first')
        row = printer, name, draw.heating_watts, draw.printing_watts
        db.execute("INSERT INTO circuit_printers VALUES (?, ?, ?, ?)", row)


def remove_circuit(db: Connection, name: str) -> None:
    if not db.execute("DELETE FROM circuits WHERE name = ?", (name,)).rowcount:
        raise NotFound(f'there is no circuit "{name[:80]}"')


def _check(printer: str, draw: Draw, watts: float) -> None:
    if draw.heating_watts > watts:
        raise Invalid(
            f"{printer} could never start: it heats with {draw.heating_watts:g} W, and the "
            f"circuit has {watts:g} W"
        )
    if draw.printing_watts > draw.heating_watts:
        raise Invalid(
            f"{printer} cannot draw more while it prints ({draw.printing_watts:g} W) than while "
            f"it heats up ({draw.heating_watts:g} W)"
        )
