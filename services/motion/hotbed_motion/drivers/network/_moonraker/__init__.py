"""A Klipper printer through its own Moonraker.

The client library `moonraker-api` is under the GPL, and has no uploads, so this uses aiohttp.
"""

from hotbed_motion.drivers.network._moonraker.remote import Moonraker

REMOTE = Moonraker
