"""A Duet board with RepRapFirmware 3, on its own or behind DuetSoftwareFramework."""

from hotbed_motion.drivers.network._duet.remote import Duet

REMOTE = Duet
