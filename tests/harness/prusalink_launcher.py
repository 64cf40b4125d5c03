"""Runs Prusa's own PrusaLink server with a config file, and keeps it off the network."""

import sys
from unittest.mock import MagicMock


def main(config):
    # These announce it by multicast, ask about Wi-Fi, and name its threads.
    for name in ("zeroconf", "pyric", "pyric.pyw", "prctl", "prusa.link.service_discovery"):
        sys.modules[name] = MagicMock()
    from prusa.link import util

    # It would find its own address by aiming a socket at a public one.
    util.get_local_ip, util.get_local_ip6 = lambda: "127.0.0.1", lambda: "::1"
    from prusa.link.config import Config, FakeArgs
    from prusa.link.daemon import Daemon
    from prusa.link.interesting_logger import InterestingLogRotator

    InterestingLogRotator()
    Daemon(Config(FakeArgs(config)), []).run(False)


if __name__ == "__main__":
    main(sys.argv[1])
