"""STL to G-code, through a real slicer."""

from hotbed_proto import _old_names
from hotbed_slicer import _moved

_old_names.serve(_moved.MODULES, _moved.NAMES)
