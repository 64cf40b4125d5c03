"""How the simulated firmware was built, and how it misbehaves."""

from collections.abc import Mapping
from dataclasses import dataclass

KINDS = ("marlin2", "ender3", "mk3", "buddy")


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
    capabilities: bool = True  # without capabilities it sends no automatic reports either
    busy: bool = True
    wait: bool = False
    ok_after_resend: bool = True
    resend_after_error: bool = True  # without it, every other line error comes with no request
    ignores_repeats: bool = True  # it drops a repeat of the last two lines, as Marlin 2.1 does
    doubled_temperatures: bool = False
    junk_at_start: bool = False
    resets_on_open: bool = True  # if DTR was low
    card: bool = True
    corrupt: float = 0.0  # the share of lines in which a bit flips on the way in
    lose_ok: float = 0.0
    seed: int = 0
    kind: str = "marlin2"  # one of KINDS
    boot_s: float = 0.0  # real seconds after a reset during which it ignores input
    corrupt_replies: float = 0.0  # the share of its own lines that lose a byte
    cuts_lines: float = 0.0  # the share of errors that cut the next line just behind its number
    purge_prompt: bool = False  # M600 ends with an offer to purge more
    motor_timeout: float = 120.0
    bed_x: float = 350.0
    bed_y: float = 350.0
    bed_z: float = 350.0
    soft_endstops: bool = True  # without them it has no M211 either

    def update(self, values: Mapping[str, object]) -> None:
        """Raises ValueError."""
        kinds = {name: type(default) for name, default in vars(Options()).items()}
        for name, value in values.items():
            if name not in kinds:
                raise ValueError(f'there is no option "{name}"; there are: {", ".join(kinds)}')
            text = str(value).lower()
            if name == "kind":
                if text not in KINDS:
                    raise ValueError(f"kind must be one of: {', '.join(KINDS)}")
                self.kind = text
                continue
            if kinds[name] is bool and text not in ("0", "1", "true", "false"):
                raise ValueError(f"{name} must be 0 or 1")
            new = text in ("1", "true") if kinds[name] is bool else kinds[name](text)
            least = 1 if name.endswith("_buffer") or name == "tools" else 0
            if not least <= new <= 10**7:
                raise ValueError(f"{name} must be from {least} to 10,000,000")
            setattr(self, name, new)
