"""The G-code library: a catalogue of paths over blobs named by their hash."""

from hotbed_files import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
