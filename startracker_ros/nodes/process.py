"""Run a node as a process, to a clean end on Ctrl-C."""

from __future__ import annotations

import ctypes
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..support.errors import InputError
from .executor import stepper

_SHUTDOWN_TIMEOUT_S = 4.0  # launch waits 5 s
_SWITCH_S = 0.0005  # how long the thread that publishes `~/imu` waits for its turn
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def _keep_freed_memory() -> None:
    """glibc would hand each image's buffers back to the kernel, and fault in every page of the next."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def _exit_if_stuck() -> None:
    """Leave soon after a signal even if DDS blocks. A node has nothing unsaved, and launch would kill it anyway."""
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)

    def watch() -> None:
        os.read(read_end, 1)
        time.sleep(_SHUTDOWN_TIMEOUT_S)
        print("warning: the node did not shut down in time, and exits at once", file=sys.stderr, flush=True)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def run(make_node: Callable[[], Node]) -> int:
    """Spin until SIGINT or SIGTERM. The handlers only set a flag, so a second signal cannot break the shutdown."""
    stopping: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stopping.append(received))
    _exit_if_stuck()
    _keep_freed_memory()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = None
    try:
        node = make_node()
        step = stepper(node)
        gc.freeze()  # or each full collection would stop all threads to look through every module
        sys.setswitchinterval(_SWITCH_S)
        while not stopping:
            step()
    except ExternalShutdownException:
        pass
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node:
            if node.executor:  # left to the garbage collector, it may outlive its handles and print a traceback
                node.executor.shutdown()
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
