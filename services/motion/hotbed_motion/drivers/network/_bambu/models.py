"""What a Bambu does not report about itself. The guide says how far it has been checked."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Model:
    name: str = ""
    volume_mm: tuple[float, float, float] | None = None
    nozzle_celsius: int = 350
    bed_celsius: int = 120
    has_chamber: bool = True  # a thermometer there
    has_rtsp: bool = False


CUBE = (256, 256, 256)
# By how their serial numbers start. Sources disagree about the H2 series.
MODELS = {
    "00M": Model("Bambu Lab X1 Carbon", CUBE, 300, 120, has_rtsp=True),
    "00W": Model("Bambu Lab X1", CUBE, 300, 120, has_rtsp=True),
    "03W": Model("Bambu Lab X1E", CUBE, 320, 110, has_rtsp=True),
    "01S": Model("Bambu Lab P1P", CUBE, 300, 100, has_chamber=False),
    "01P": Model("Bambu Lab P1S", CUBE, 300, 100, has_chamber=False),
    "22E": Model("Bambu Lab P2S", CUBE, 300, 110, has_rtsp=True),
    "039": Model("Bambu Lab A1", CUBE, 300, 100, has_chamber=False),
    "030": Model("Bambu Lab A1 mini", (180, 180, 180), 300, 80, has_chamber=False),
}


def model_of(serial: str, product: str) -> Model:
    """Newer firmware names its product."""
    model = MODELS.get(serial[:3], Model())
    return model if model.name else replace(model, name=product[:40])
