"""`/queue/`: the farm's queue as a slicer's host. It is never busy, and to print is to queue.

| Module | Its job |
|---|---|
| `as_octoprint`, `as_moonraker` | What slicers ask of each kind of host |
| `intake` | Stores an upload in the library, and queues it with the needs that its file states |
"""

from hotbed_gateway._queue_host import as_moonraker, as_octoprint

DIALECTS = (as_octoprint.dialect, as_moonraker.dialect)
