"""What the `config_examples` root offers runs on the real driver."""

from motion_bench import open_bench

from harness.waiting import until
from hotbed_motion.node.storage.roots import SHARE
from hotbed_sim import standard_config


async def test_the_client_macros_start_pause_resume_and_cancel_a_print(tmp_path):
    machine = standard_config("@SERIAL@").partition("[virtual_sdcard]")[0]
    macros = (SHARE / "config" / "client-macros.cfg").read_text()
    async with open_bench(tmp_path, macros, config=machine) as bench:

        def height():
            return bench["toolhead"]["position"][2]

        await bench.heat()
        moves = "G1 X100 Y100 F600\nG1 X200\n" * 5000
        await bench.print(f"PRINT_START BED=0 EXTRUDER=200\nG1 Z1\n{moves}PRINT_END\n")
        await until(lambda: height() == 1)
        await bench.driver.pause()
        assert height() == 11
        await bench.driver.resume()
        assert (height(), bench["print_stats"]["state"]) == (1, "printing")
        await bench.driver.cancel()
        assert (height(), bench["print_stats"]["state"]) == (11, "cancelled")
        assert bench["extruder"]["target"] == 0
        await bench.run("PRINT_END")
        assert bench["toolhead"]["homed_axes"] == ""
        assert not [line for line in bench.console if "!!" in line or "nknown" in line]
