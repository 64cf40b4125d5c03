"""[thermistor NAME]: a sensor_type of the owner's own."""

from hotbed_motion.api import CustomThermistor, FirstPoint, OtherPoints

load = CustomThermistor
OPTIONS = (FirstPoint, OtherPoints)
