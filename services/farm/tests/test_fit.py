import pytest

from hotbed_farm.fit import misfits


@pytest.mark.parametrize(
    ("sliced_for", "loaded", "fits"),
    [
        ("PLA", "Silk pla+", True),
        ("FLEX", "TPU 95A", True),
        ("NYLON", "PA12-CF", True),
        ("PLA", "", True),
        ("PLA-CF", "PETG-CF", False),
        ("ABS", "ASA", False),
    ],
)
def test_materials_are_compared_by_their_plastic(sliced_for, loaded, fits):
    assert (misfits({"filament_type": sliced_for}, None, loaded) == []) == fits
