"""Hosts in network namespaces of their own, joined only by a relay that delays, loses and counts packets."""

from __future__ import annotations

import ctypes
import fcntl
import os
import random
import select
import struct
import subprocess
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

_TUNSETIFF, _TUN_WITHOUT_HEADER, _CLONE_NEWNET = 0x400454CA, 0x1001, 0x40000000
_SUBNET = "192.0.2"  # reserved for examples; host k is .k+1


class Network:
    """A context manager. It needs root and `ip`. Nothing in it can reach the machine's own network."""

    def __init__(self, hosts: int, delay_s: float, loss: float) -> None:
        self._names = [f"startracker-{os.getpid()}-{host}" for host in range(hosts)]
        self._delay_s, self._loss = delay_s, loss
        self._links: list[int] = []
        self._processes: list[subprocess.Popen] = []
        self._closing, self._relay = False, threading.Thread(target=self._run, daemon=True)
        self.cut: set[int] = set()  # the hosts that are partitioned off
        self.sent_bytes = 0  # of IP packets, by all hosts

    def __enter__(self) -> Network:
        try:
            for host, name in enumerate(self._names):
                subprocess.run(["ip", "netns", "add", name], check=True)
                with ThreadPoolExecutor(1) as pool:  # a thread that enters a namespace must not be used again
                    self._links.append(pool.submit(_link_in, name).result())
                steps = f"link set lo up\naddr add {_SUBNET}.{host + 1}/24 dev link0\nlink set link0 up multicast on\n"
                steps += "route add 224.0.0.0/4 dev link0\n"
                subprocess.run(["ip", "-n", name, "-batch", "-"], input=steps, text=True, check=True)
        except BaseException:
            self.__exit__()
            raise
        self._relay.start()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        self._closing = True
        if self._relay.is_alive():
            self._relay.join()
        for link in self._links:
            os.close(link)
        for name in self._names:
            subprocess.run(["ip", "netns", "delete", name], stderr=subprocess.DEVNULL)

    def start(self, host: int, command: list[str]) -> subprocess.Popen:
        # Shared memory would carry messages past the relay.
        ros = {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
        kept = {
            name: value for name, value in os.environ.items() if name not in ("ROS_LOCALHOST_ONLY", "ROS_STATIC_PEERS")
        }
        process = subprocess.Popen(["ip", "netns", "exec", self._names[host], *command], env=kept | ros)
        self._processes.append(process)
        return process

    def _run(self) -> None:
        rng, hosts = random.Random(1), range(len(self._links))
        flying: deque[tuple[float, int, bytes]] = deque()
        while not self._closing:
            wait_s = max(flying[0][0] - time.monotonic(), 0) if flying else 0.1
            for link in select.select(self._links, [], [], wait_s)[0]:
                packet, source = os.read(link, 65536), self._links.index(link)
                if packet[0] >> 4 != 4:
                    continue
                self.sent_bytes += len(packet)
                for host in hosts if packet[16] >= 224 else [packet[19] - 1]:
                    if host in hosts and host != source and not self.cut & {host, source} and rng.random() > self._loss:
                        flying.append((time.monotonic() + self._delay_s, host, packet))
            while flying and flying[0][0] <= time.monotonic():
                _, host, packet = flying.popleft()
                os.write(self._links[host], packet)


def _link_in(name: str) -> int:
    with open(f"/run/netns/{name}") as namespace:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), f"cannot enter the network namespace {name}")
    link = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(link, _TUNSETIFF, struct.pack("16sH22x", b"link0", _TUN_WITHOUT_HEADER))
    return link
