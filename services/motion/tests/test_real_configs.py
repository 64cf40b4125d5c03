import json
import runpy
import shutil
from pathlib import Path

import pytest
from motion_bench import on_simulated_ports, open_bench, problems

from harness.peers import peer
from hotbed_motion.offline import check

ROOT = Path(__file__).parents[3]
CONFIGS = ROOT.parent / "shared/corpus/configs"
OWNERS = sorted(path.parent.name for path in CONFIGS.glob("*/printer.cfg"))


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # owners save their variables under ~


@pytest.mark.parametrize("owner", OWNERS or ["none"])
async def test_an_owners_config_becomes_ready_on_simulated_boards(tmp_path, shared, owner):
    shutil.copytree(CONFIGS / owner, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    async with open_bench(tmp_path, config=on_simulated_ports(tmp_path)) as bench:
        await bench.wait(5)  # for the delayed_gcode that many run at the start
        assert bench.driver.state == "ready", bench.driver.state_message
        errors = [line for line in bench.console if line.startswith("!!")]
        # One owner loads a mesh that was never saved, which Klipper reports too.
        assert [line for line in errors if "there is no profile" not in line] == []
        assert json.dumps({name: bench[name] for name in bench.driver.objects()})


@pytest.mark.peer
def test_nearly_all_of_klippers_example_configs_are_accepted():
    folder = Path(peer("KLIPPER", "a checkout of Klipper"), "config")
    paths = [p for kind in ("printer", "generic", "kit") for p in folder.glob(f"{kind}-*.cfg")]
    refused = [path.name for path in paths if check(path).errors]
    assert len(refused) < 0.05 * len(paths), refused


def test_a_section_that_klipper_implies_may_be_written_out(tmp_path):
    assert problems(tmp_path, "[print_stats]\n[pid_calibrate]") == [[], []]


def test_the_reference_is_current():
    script = runpy.run_path(str(ROOT / "scripts/describe_config.py"))
    assert script["PAGE"].read_text() == script["render"](), "run scripts/describe_config.py"
