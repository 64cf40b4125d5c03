"""A Bambu Lab printer in LAN mode: MQTT for status and commands, FTPS for files."""

from hotbed_motion.drivers.network._bambu.remote import Bambu

REMOTE = Bambu
