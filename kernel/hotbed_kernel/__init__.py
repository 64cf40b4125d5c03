"""Computation with no I/O and no clock: printer.cfg, G-code, planning, steps and frames."""

from hotbed_kernel import _moved
from hotbed_proto import _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
