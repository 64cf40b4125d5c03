"""A released name: the farm's view of the queue, on the parts of a `JobQueue`."""

from hotbed_farm.job_queue import JobQueue
from hotbed_farm.queue._api import QueueApi
from hotbed_proto.bus import Bus
from hotbed_proto.database import Database
from hotbed_proto.printer_client import Printers


class Jobs(QueueApi):
    def __init__(self, bus: Bus, db: Database, printers: Printers, views: JobQueue) -> None:
        super().__init__(db, views.dispatcher, views._library, views.announce)
