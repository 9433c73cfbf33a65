import random

import pytest

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.outputs.alarm_queue import OUT_OF_DATE_S, AlarmQueue
from tests.outputs.views import NOW

WORSENING = [
    ("low_soon", "started"),
    ("low_soon", "replaced"),
    ("low", "started"),
    ("low", "replaced"),
    ("urgent_low", "started"),
]


def event(alarm, action, glucose=50):
    return AlarmEvent(NOW, alarm, action, 3 * (action in ("started", "repeated")), glucose)


def queued(pairs):
    queue = AlarmQueue()
    for pair in pairs:
        queue.add(event(*pair), 0)
    return queue


def drained(queue, now):
    return [(each.event.alarm, each.event.action) for each in iter(lambda: queue.take(now), None)]


def test_a_quick_output_gets_every_event_in_order():
    assert drained(queued(WORSENING), 0.1) == WORSENING


def test_a_low_overtakes_what_a_slow_output_still_owes():
    assert drained(queued(WORSENING), 2) == [("urgent_low", "started"), ("low_soon", "replaced"), ("low", "replaced")]


def test_a_failed_event_is_tried_ever_more_slowly_until_it_is_out_of_date():
    queue, tried = queued([("low", "started")]), []
    for now in range(2 * int(OUT_OF_DATE_S)):
        if delivery := queue.take(now):
            tried.append(now)
            queue.retry(delivery, now)
    assert tried[:7] == [0, 2, 6, 14, 30, 60, 90]
    assert OUT_OF_DATE_S - 30 <= tried[-1] < OUT_OF_DATE_S


@pytest.mark.parametrize(("then", "delivered"), [("repeated", "started"), ("cleared", "cleared")])
def test_a_failed_event_gives_way_to_a_later_one_and_holds_up_no_other(then, delivered):
    queue = queued([("high", "started"), ("no_data", "started")])
    queue.retry(queue.take(0), 0)
    assert drained(queue, 0) == [("no_data", "started")]
    queue.add(event("high", then), 1)
    assert drained(queue, 60) == [("high", delivered)]


@pytest.mark.parametrize("seed", range(20))
def test_each_alarms_events_come_in_order_and_its_last_always_comes(seed):
    chance, queue, now, last, delivered = random.Random(seed), AlarmQueue(), 0, {}, {}
    for number in range(200):
        now += chance.choice([0, 0, 0.5, 3])
        if number < 100 and chance.random() < 0.5:
            alarm = chance.choice(["urgent_low", "low", "no_data"])
            queue.add(event(alarm, chance.choice(["started", "repeated", "cleared"]), number), now)
            last[alarm] = number
        elif delivery := queue.take(now):
            if number < 100 and chance.random() < 0.4:
                queue.retry(delivery, now)
            else:
                assert delivery.event.glucose > delivered.get(delivery.event.alarm, -1)
                delivered[delivery.event.alarm] = delivery.event.glucose
    assert delivered == last
