"""How long a node waits before it tries the bus again. No I/O and no clock.

All of a farm's nodes lose the bus at one moment. If they came back at one moment, their handshakes
would time out in the server's queue, and each retry would lengthen that queue.
"""

import random

FIRST_S = 0.2
ABSENT_S = 2.0  # short, since an emergency stop may be waiting for the node
BUSY_S = 10.0
SLOW_S = 1.0
STEADY_S = 30.0


class Backoff:
    def __init__(self) -> None:
        self._most_s = 0.0

    def wait_s(self, lasted_s: float, was_reached: bool) -> float:
        """After an attempt, or a connection, that `lasted_s`.

        A server that takes the call, but then is slow or soon hangs up, is taken to be busy.
        """
        if was_reached and lasted_s >= STEADY_S:
            self._most_s = 0.0
        limit_s = BUSY_S if was_reached and lasted_s >= SLOW_S else ABSENT_S
        self._most_s = min(2 * max(self._most_s, FIRST_S), limit_s)
        return random.uniform(FIRST_S / 2, self._most_s)
