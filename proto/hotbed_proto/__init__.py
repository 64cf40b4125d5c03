"""The bus contract: subjects, typed messages and errors. `kit/` serves and calls them."""

from hotbed_proto import _moved, _old_names

_old_names.serve(_moved.MODULES, _moved.NAMES)
