"""One printer: its link, its devices and its running print."""

from hotbed_motion import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
