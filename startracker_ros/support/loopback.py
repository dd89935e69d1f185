"""A DDS domain on loopback that no other run of the demo, the tests or the benchmarks is using."""

import atexit
import os
import socket
from functools import cache

_DOMAINS = range(20, 80)


@cache
def enter_own_domain() -> None:
    """For this process and those that it starts. Call it before `rclpy.init`."""
    claim = socket.socket(socket.AF_UNIX)
    atexit.register(claim.close)
    first = os.getpid() % len(_DOMAINS)  # so that the leftovers of a killed run are unlikely to be met
    for domain in (*_DOMAINS[first:], *_DOMAINS[:first]):
        try:
            claim.bind(f"\0startracker-domain-{domain}")  # an abstract name, which Linux frees when we exit
        except OSError:
            continue
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))
        if os.environ.get("ROS_DISTRO") == "humble":  # it has no discovery range
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        return
    raise RuntimeError(f"DDS domains {_DOMAINS[0]} to {_DOMAINS[-1]} are all taken; let another run finish first")
