"""How the simulated firmware was built, and how it misbehaves."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass
class Options:
    baud: int = 115200  # 0 is native USB: any rate, no limit, and no byte is ever dropped
    latency: float = 0.0  # real seconds from the board to the host
    receive_buffer: int = 128
    command_buffer: int = 4
    planner_buffer: int = 16
    tools: int = 1
    advanced_ok: bool = True
    emergency_parser: bool = True
    capabilities: bool = True  # without them, no automatic reports either
    busy: bool = True
    wait: bool = False
    ok_after_resend: bool = True
    resend_after_error: bool = True  # without it, every other line error comes with no request
    ignores_repeats: bool = True  # of the last two lines, as Marlin 2.1 does
    doubled_temperatures: bool = False
    junk_at_start: bool = False
    resets_on_open: bool = True  # if DTR was low
    card: bool = True
    corrupt: float = 0.0  # the share of lines in which a bit flips on the way in
    lose_ok: float = 0.0
    seed: int = 0

    def update(self, values: Mapping[str, object]) -> None:
        """Raises ValueError."""
        kinds = {name: type(default) for name, default in vars(Options()).items()}
        for name, value in values.items():
            if name not in kinds:
                raise ValueError(f'there is no option "{name}"; there are: {", ".join(kinds)}')
            text = str(value).lower()
            if kinds[name] is bool and text not in ("0", "1", "true", "false"):
                raise ValueError(f"{name} must be 0 or 1")
            new = text in ("1", "true") if kinds[name] is bool else kinds[name](text)
            least = 1 if name.endswith("_buffer") or name == "tools" else 0
            if not least <= new <= 10**7:
                raise ValueError(f"{name} must be from {least} to 10,000,000")
            setattr(self, name, new)
