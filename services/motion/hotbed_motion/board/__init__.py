"""Everything between devices and their Klipper boards. docs/internals/link.md is a tour.

    board = Board("mcu", Connection(serial="/dev/ttyACM0"))          # board.py
    pins = Pins([board])                                             # pins.py
    pin = pins.output("!PB4", "printer.cfg:41")
    heater = pin.chip.pwm_out(pin, cycle_time=0.1, max_duration=3)   # chip.py
    boards = Boards([board], RealClock(), on_fault)                  # group.py, or offline.py
    await boards.connect()
    heater.set(boards.now() + 0.3, 0.5)

Times are machine time: the first board's clock, in seconds.
"""
