"""The parts of [led_effect]. Only `player.py` knows of a printer or a clock."""
