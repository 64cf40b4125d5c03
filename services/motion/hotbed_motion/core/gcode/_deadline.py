"""Lets a caller give its templates less time than the sandbox would."""

import math
from contextvars import ContextVar

cpu_deadline = ContextVar("cpu_deadline", default=math.inf)  # in `time.thread_time`
