"""What the farm remembers: printers, queue, history and clients' settings."""

from hotbed_farm import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
