"""[adc_temperature NAME]: a sensor_type given as a table of voltages or of resistances."""

from hotbed_motion.api import CustomTable, TableOptions

load = CustomTable
OPTIONS = (TableOptions,)
