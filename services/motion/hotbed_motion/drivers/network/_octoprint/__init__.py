"""A printer behind OctoPrint: its REST API for state and commands, its socket for the console."""

from hotbed_motion.drivers.network._octoprint.remote import OctoPrint

REMOTE = OctoPrint
