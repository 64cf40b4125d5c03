"""Works out what each print cost. Each function with a `db` runs inside a transaction.

The transaction that ends a print lists it in `unbilled`, and the one that bills it takes it out. So
each print is billed once, wherever the service is killed.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import accumulate, pairwise
from sqlite3 import Connection, Row
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict

from hotbed_farm._costs import rates
from hotbed_farm._filament.weights import estimate_grams
from hotbed_farm.archive import print_of
from hotbed_proto._costs import CostedPrint, Rates
from hotbed_proto._sliced_for import material_of
from hotbed_proto.farm import Print, PrintEnding, SpoolUse

MONEY = 10_000  # stored units in one of the currency
MILLIGRAMS = 1000  # in a gram
BATCH = 500

# An imported print may state anything, and sums of a million lines must fit in 64 bits.
_MAX_AMOUNT = 10**12
_AMONG = "IN (SELECT value FROM json_each(?))"


class Line(NamedTuple):
    spool_id: int | None
    spool: str
    material: str
    material_key: str
    share: float
    milligrams: int
    filament_cost: int
    energy_cost: int
    machine_cost: int


def bill_some(db: Connection, settings: rates.CostSettings) -> bool:
    """The latest go first. True if more prints may wait."""
    sql = "SELECT number FROM unbilled ORDER BY number DESC LIMIT ?"
    numbers = [number for (number,) in db.execute(sql, (BATCH,))]
    bill(db, settings, numbers)
    return len(numbers) == BATCH


def is_behind(db: Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM unbilled").fetchone())


def bill(db: Connection, settings: rates.CostSettings, numbers: list[int]) -> None:
    """Bills those of these prints that wait for it."""
    sql = f"SELECT * FROM unbilled JOIN prints USING (number) WHERE unbilled.number {_AMONG}"
    rates_of = cache(partial(rates.read, db, settings))
    for past in map(print_of, db.execute(sql, (_listed(numbers),)).fetchall()):
        assert past.end
        lines = enumerate(lines_of(past, past.end, rates_of(past.printer)))
        db.execute("DELETE FROM unbilled WHERE number = ?", (past.number,))
        db.execute("DELETE FROM bill_lines WHERE number = ?", (past.number,))
        db.executemany(
            "INSERT INTO bill_lines VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [(past.number, number, *line) for number, line in lines],
        )


def lines_of(past: Print, end: PrintEnding, rate: Rates) -> Iterator[Line]:
    uses = past.spools
    if not uses:  # it is imported, or older than the farm's spools
        grams = estimate_grams(end.filament_used, "", past.metadata)
        uses = [SpoolUse(None, "", "", "", 0.0, _whole(grams * MILLIGRAMS), None)]
    length = sum(use.mm for use in uses)
    shares = [use.mm / length if length else 1 / len(uses) for use in uses]
    hours = end.total_duration / 3600
    energy = _split(_whole(hours * rate.watts / 1000 * rate.energy_per_kwh * MONEY), shares)
    machine = _split(_whole(hours * rate.machine_per_hour * MONEY), shares)
    for use, share, *for_time in zip(uses, shares, energy, machine, strict=True):
        material = use.material.strip() or material_of(past.metadata)
        per_kg = rate.filament_per_kg if use.price_per_kg is None else use.price_per_kg
        milligrams = _whole(use.milligrams)
        filament = _whole(milligrams / MILLIGRAMS / 1000 * per_kg * MONEY)
        names = (use.spool_id, use.spool, material, material.casefold())
        yield Line(*names, share, milligrams, filament, *for_time)


def with_costs(db: Connection, prints: Sequence[Print]) -> list[CostedPrint]:
    shown = {past.number: CostedPrint(**asdict(past)) for past in prints}
    listed = (_listed(list(shown)),)
    lines: dict[int, list[Row]] = {}
    for line in db.execute(f"SELECT * FROM bill_lines WHERE number {_AMONG}", listed):
        lines.setdefault(line["number"], []).append(line)
    for number, own in lines.items():
        _fill_in(shown[number], own)
    for number, *fields in db.execute(
        f"""SELECT print, orders.name, order_id, order_parts.name, parts, order_prints.good
            FROM order_prints JOIN order_parts ON order_parts.id = part
            JOIN orders ON orders.id = order_id WHERE print {_AMONG}""",
        listed,
    ):
        past = shown[number]
        past.order, past.order_id, past.part, past.parts, past.good = fields
    sql = "SELECT number, good FROM facts JOIN print_counts USING (printer, id)"
    for number, good in db.execute(f"{sql} WHERE number {_AMONG}", listed):
        shown[number].good = good
    return list(shown.values())


def of_order(db: Connection, order: str) -> tuple[float, float]:
    """The grams and the cost of its prints."""
    milligrams, cost = db.execute(
        """SELECT total(milligrams), total(filament_cost + energy_cost + machine_cost)
           FROM order_parts JOIN order_prints ON part = order_parts.id
           JOIN bill_lines ON number = print WHERE order_id = ?""",
        (order,),
    ).fetchone()
    return milligrams / MILLIGRAMS, cost / MONEY


def _fill_in(past: CostedPrint, lines: list[Row]) -> None:
    materials = {line["material_key"]: line["material"] for line in lines}
    past.material = " + ".join(filter(None, materials.values()))
    past.spool = " + ".join(dict.fromkeys(line["spool"] for line in lines if line["spool"]))
    past.grams = sum(line["milligrams"] for line in lines) / MILLIGRAMS
    kinds = ("filament_cost", "energy_cost", "machine_cost")
    costs = [sum(line[kind] for line in lines) for kind in kinds]
    past.filament_cost, past.energy_cost, past.machine_cost = (cost / MONEY for cost in costs)
    past.cost = sum(costs) / MONEY


def _listed(numbers: list[int]) -> str:
    return msgspec.json.encode(numbers).decode()


def _whole(amount: float) -> int:
    return round(min(amount, _MAX_AMOUNT)) if amount > 0 else 0


def _split(whole: int, shares: list[float]) -> list[int]:
    """Whole numbers that add up to `whole`."""
    marks = [0, *(round(whole * upto) for upto in accumulate(shares[:-1])), whole]
    return [end - start for start, end in pairwise(marks)]
