"""Writing a file so that a power cut leaves the old content or the new, and never a part."""

from hotbed_proto.kit._disk import UNFINISHED_PREFIX, replacing, unfinished_beside

__all__ = ["UNFINISHED_PREFIX", "replacing", "unfinished_beside"]
