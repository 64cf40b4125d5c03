"""[exclude_object]: leaves failed parts out of a running print."""

from hotbed_motion.api import ExcludeObject

load = ExcludeObject
