import pytest


@pytest.fixture
def start_printer(stack):
    """Start the stack with one simulated printer, and wait until that is ready."""

    async def start(*flags):
        await stack.start("--sim", 1, *flags)
        await stack.wait_until_ready()
        return stack

    return start


@pytest.fixture
async def printer(stack, start_printer):
    """The stack with a ready printer, whose clock runs fast."""
    return stack if stack.process else await start_printer("--compact", "--sim-speed", 20)


@pytest.fixture
def assert_board_is_at(stack):
    """Compare what the board has counted with a position, to within one step of each motor."""

    async def check(expected):
        await stack.gcode("M400")
        report = await stack.board("report")
        assert report["shutdown"] is None
        report["position"]["e"] -= stack.fed_before_mm
        motors = {"x": "stepper_x", "y": "stepper_y", "z": "stepper_z", "e": "extruder"}
        for axis, motor in motors.items():
            step_mm = report["motors"][motor]["mm_per_step"]
            assert report["position"][axis] == pytest.approx(expected[axis], abs=step_mm), axis

    return check
