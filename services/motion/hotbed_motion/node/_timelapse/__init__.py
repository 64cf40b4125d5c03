"""The node's part in a timelapse: it sets up the macros of `timelapse.cfg`, and ends their waits.

The farm takes the frames. Nothing that the printer waits for depends on it, or on a camera.
"""

from hotbed_motion.node._timelapse.macros import Timelapse

__all__ = ["Timelapse"]
