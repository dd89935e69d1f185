"""Strays and jumps, on bare stamps."""

import math

import pytest

from startracker_ros.stream.order import Order


@pytest.mark.parametrize(
    ("tenths", "expected"),
    [
        ([1, 2, 2, 3], "1 2 2 3"),
        ([1, 2, 4, 3, 5], "1 2 4 (3) 5"),
        ([1, 2, 5, 3, 4, 6], "1 2 5 (3) (4) 6"),
        ([11, 12, 0, 13], "11 12 (0) 13"),
        ([1, 2, 900, 3, 4], "1 2 (900) 3 4"),
        ([1, 2, 900, 901], "1 2 900 901"),
        ([1, 2, 3, 1, 2, 3, 4], "1 2 3 jump 1 2 3 4"),
        ([1, 2, 1, 2, 1, 2], "1 2 jump 1 2 jump 1 2"),
        ([5, 6, 900, 1, 2, 3], "5 6 900 jump 1 2 3"),
        ([100, 200, 300, 50], "100 200 300 jump 50"),
    ],
)
def test_each_message_is_accepted_or_a_stray_in_its_order_of_arrival(tenths, expected):
    seen = []
    order = Order(0, seen.append, lambda one: seen.append(f"({one})"), lambda: seen.append("jump") or order.restart())
    for tenth in tenths:
        order.add(tenth * 10**8, 0.0, str(tenth))
    order.expire(math.inf)
    assert " ".join(seen) == expected


def test_a_slow_camera_waits_only_once_and_briefly():
    seen = []
    order = Order(0, seen.append, None, None)
    for second in (0, 5):
        order.add(second * 10**9, second, second)
    order.expire(5.9)
    assert seen == [0]
    order.expire(6.1)
    order.add(10 * 10**9, 10, 10)
    assert seen == [0, 5, 10]
