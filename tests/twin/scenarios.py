"""Reads the scenarios: each is a table in a file of scenarios/."""

import re
from pathlib import Path

import msgspec

from hotbed_sim import standard_config
from twin import odd_values, random_moves
from twin.values import matches

HERE = Path(__file__).parent


class Scenario(msgspec.Struct, forbid_unknown_fields=True):
    script: str = ""
    printer: str = "cartesian"  # a file of printers/, or "standard", or "" for none
    config: str = ""  # added to the printer's
    without: list[str] = []  # sections, or "section: option", taken out of the printer's
    machine: str = ""  # added for the simulator alone
    files: dict[str, str] = {}  # in the folder of G-code files
    refused: bool = False  # the config is not to run
    loose: dict[str, float] = {}  # wider tolerances, by the pattern of a value's path
    peer: str = (
        ""  # the klippy that KLIPPER_<PEER> names is the judge: a fork, or one with a plugin
    )
    only: list[str] = []  # if given, the patterns of the only status values that are kept
    ignored: list[str] = []  # patterns of values that are not compared

    def keeps(self, path):
        if not self.only or not path.startswith("status/"):
            return True
        return matches(path, ["status/webhooks/state", *self.only])

    def steps(self):
        lines = self.script.split("\n")
        lines = lines if "@connect" in lines else ["@connect", *lines]
        return [line for line in lines if line.strip() and not line.startswith("##")]

    def config_text(self):
        return f"{self._printer_text()}\n{self.config}"

    def _printer_text(self):
        if self.printer in ("", "standard"):
            text = self.printer and standard_config("@SERIAL@")
        else:
            text = (HERE / f"printers/{self.printer}.cfg").read_text()
        for unwanted in self.without:
            section, _, option = map(re.escape, unwanted.partition(": "))
            body = r"(?:(?!\[).*\n)*"
            pattern = (
                rf"(\[{section}\]\n{body}?){option}:.*\n" if option else rf"()\[{section}\]\n{body}"
            )
            text, count = re.subn(pattern, r"\1", text)
            assert count == 1, f"the printer has no {unwanted}"
        return text.replace("~/printer_data/gcodes", "@FOLDER@/gcodes")

    def lay_out(self, folder):
        text = self.config_text().replace("@SERIAL@", f"{folder}/sim/mcu")
        text = text.replace("@FOLDER@", str(folder))
        (folder / "printer.cfg").write_text(text)
        firmware = "[firmware]\nsingle_adc_reports: True" if self.peer == "kalico" else ""
        (folder / "machine.cfg").write_text(f"{text}\n{self.machine}\n{firmware}")
        (folder / "gcodes").mkdir()
        for name, content in self.files.items():
            (folder / "gcodes" / name).write_bytes(content.encode())


def load_all():
    """By "topic/name"."""
    generated = {
        f"{topic}/{name}": msgspec.convert(scenario, Scenario)
        for topic, maker in {"random_moves": random_moves, "odd_values": odd_values}.items()
        for name, scenario in maker.scenarios().items()
    }
    return generated | {
        f"{path.stem}/{name}": scenario
        for path in sorted(HERE.glob("scenarios/*.toml"))
        for name, scenario in msgspec.toml.decode(
            path.read_bytes(), type=dict[str, Scenario]
        ).items()
    }
