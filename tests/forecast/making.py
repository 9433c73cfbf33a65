from datetime import datetime, timedelta
from functools import cache

from edgepred import Forecaster, Reading, load_model

START = datetime(2026, 3, 2, 8)
model = cache(load_model)


def at(minutes):
    return START + timedelta(minutes=minutes)


def readings(values, first=0, every=5):
    """None is a missed reading."""
    return [Reading(at(first + every * n), value) for n, value in enumerate(values) if value is not None]


def feed(forecaster, events):
    return [line for event in events if (line := forecaster.feed(event))]


def lines_of(events, **options):
    return feed(Forecaster(model(), **options), events)


def statuses(events):
    return [line.status for line in lines_of(events)]
