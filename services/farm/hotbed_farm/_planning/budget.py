"""Which printers of a circuit may heat up."""

from collections.abc import Mapping, Sequence

from hotbed_proto._shifts import Activity, Circuit


def load_watts(circuit: Circuit, activity: Mapping[str, Activity]) -> float:
    return sum(
        draw.heating_watts if activity[name] == "heating" else draw.printing_watts
        for name, draw in circuit.printers.items()
        if activity[name] != "idle"
    )


def admitted(circuit: Circuit, activity: Mapping[str, Activity], line: Sequence[str]) -> list[str]:
    """Those of the waiting printers that may all start now. `line` is in the order of their coming.

    A printer that needs only the present heat-ups to end is not overtaken, or small printers could
    keep a large one waiting for ever. One that needs a whole print to end holds up nobody.
    """
    planned, starting = dict(activity), []
    for name in line:
        if load_watts(circuit, planned | {name: "heating"}) <= circuit.watts:
            planned[name] = "heating"
            starting.append(name)
            continue
        once_hot: dict[str, Activity] = {
            other: "printing" if doing == "heating" else doing for other, doing in planned.items()
        }
        if load_watts(circuit, once_hot | {name: "heating"}) <= circuit.watts:
            break
    return starting
