"""Routes to a phone, and the heartbeat, each on its real worker thread."""

import json
import os
import socket
import time
from dataclasses import replace
from datetime import timedelta
from unittest.mock import Mock
from urllib.request import urlopen

import pytest

from edge_runtime.alarms.events import ActiveAlarm, AlarmEvent
from edge_runtime.control import Snooze
from edge_runtime.forecast.line import Line, Risk
from edge_runtime.outputs import alarm_queue
from edge_runtime.outputs.base import OutputContext
from edge_runtime.outputs.dispatcher import Dispatcher
from edge_runtime.outputs.remote import heartbeat, notifier
from edge_runtime.outputs.remote.heartbeat import Heartbeat
from edge_runtime.outputs.remote.home_assistant import HomeAssistant
from edge_runtime.outputs.remote.notification import notification_of
from edge_runtime.outputs.remote.ntfy import Ntfy
from edge_runtime.outputs.remote.pushover import Pushover
from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.toml_schema import build
from tests.outputs.services import TOKEN, USER, Simulator, free_port, server_process
from tests.outputs.views import NOW, until, view_of
from tests.receiver.rig import Running
from tests.support import edgepred, program

URGENT = AlarmEvent(NOW, "urgent_low", "started", 3, 50.0, line=Line(NOW, 50.0, "ok", trend=-2.1))
SOUNDING = view_of([50], alarms=(ActiveAlarm("urgent_low", 3),))


def later(minutes, event=URGENT, **changes):
    return replace(event, time=NOW + timedelta(minutes=minutes), **changes)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(notifier, "ASK_FOR_ANSWERS_S", 0.05)
    monkeypatch.setattr(alarm_queue, "FIRST_RETRY_S", 0.01)


@pytest.fixture
def service():
    with Simulator().serving() as simulator:
        yield simulator


@pytest.fixture(scope="module")
def ntfy():
    port = free_port()
    limit = "--visitor-request-limit-exempt-hosts=127.0.0.1"
    with server_process([program("ntfy"), "serve", f"--listen-http=127.0.0.1:{port}", limit], port):
        yield f"http://127.0.0.1:{port}"


def on_topic(url):
    with urlopen(f"{url}/json?poll=1&since=all") as reply:
        return [json.loads(line) for line in reply]


@pytest.fixture
def pushover(service, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    (tmp_path / "user").write_text(USER)
    return lambda **keys: Pushover(url=service.url, token_file=tmp_path / "token", user_file=tmp_path / "user", **keys)


def running(*outputs, control=None):
    return Dispatcher(outputs, OutputContext(control or Mock(), unit="mmol"))


def opened(output):
    output.open(OutputContext(Mock(), unit="mmol"))
    return output


@pytest.mark.parametrize(
    ("event", "text", "urgency"),
    [
        (URGENT, "Urgent low: 2.8 mmol/L and falling (16:00).", "wake"),
        (
            replace(URGENT, simulated=True),
            "SIMULATED, no real person. Urgent low: 2.8 mmol/L and falling (16:00).",
            "wake",
        ),
        (
            replace(URGENT, time_in_doubt=True),
            "Urgent low: 2.8 mmol/L, though the reading's time is in doubt (16:00).",
            "wake",
        ),
        (
            replace(URGENT, is_stale=True),
            "Urgent low: the last reading was 2.8 mmol/L, and none has come since (16:00).",
            "wake",
        ),
        (replace(URGENT, line=Line(NOW, 40, "ok", limit="low")), "Urgent low: the sensor shows LOW (16:00).", "wake"),
        (
            AlarmEvent(NOW, "low_soon", "started", 1, 90, line=Line(NOW, 90, "ok", risk=Risk(80, 0.6, 0.1))),
            "Low soon: 5.0 mmol/L, with a 60% chance of going under 4.4 mmol/L within 30 minutes (16:00).",
            "prompt",
        ),
        (
            AlarmEvent(NOW, "no_data", "repeated", 3, 90),
            "No data: no reading is coming, so a low would not be noticed (16:00).",
            "wake",
        ),
        (AlarmEvent(NOW, "high", "repeated", 3, 270), "High: 15.0 mmol/L (16:00).", "ordinary"),
        (AlarmEvent(NOW, "low", "cleared", 0, 90), "Low has ended: 5.0 mmol/L (16:00).", "quiet"),
    ],
)
def test_an_event_is_one_sentence_in_the_wearers_unit(event, text, urgency):
    notification = notification_of(event, "mmol", "edgepred")
    assert (notification.text, notification.urgency) == (text, urgency)


def test_ntfy_sounds_snoozes_on_a_tap_and_is_updated_and_withdrawn(ntfy):
    control, topic = Mock(return_value="Snoozed."), f"{ntfy}/first"
    with running(Ntfy(url=topic), control=control) as outputs:
        outputs.on_alarm(URGENT)
        (message,) = until(lambda: on_topic(topic))
        assert (message["priority"], message["message"]) == (5, "Urgent low: 2.8 mmol/L and falling (16:00).")
        (button,) = message["actions"]
        urlopen(button["url"], b"snooze urgent_low 0000").close()
        outputs.on_status(SOUNDING)
        time.sleep(0.3)
        assert not control.called
        urlopen(button["url"], button["body"].encode()).close()
        until(lambda: outputs.on_status(SOUNDING) or control.called)
        control.assert_called_with(Snooze(alarm="urgent_low"))
        outputs.on_alarm(later(1, action="snoozed", level=0))
        outputs.on_alarm(later(5, action="replaced", level=0))
        until(lambda: len(on_topic(topic)) == 3)
    _, update, withdrawal = on_topic(topic)
    assert (update["priority"], "snoozed" in update["title"], withdrawal["event"]) == (2, True, "message_delete")
    assert message["sequence_id"] == update["sequence_id"] == withdrawal["sequence_id"]


def test_pushover_rings_once_until_acknowledged(service, pushover):
    control = Mock(return_value="Snoozed.")
    with running(pushover(), control=control) as outputs:
        outputs.on_alarm(URGENT)
        outputs.on_alarm(later(5, action="repeated"))
        until(lambda: service.ringing)
        service.acknowledged = True
        until(lambda: outputs.on_status(SOUNDING) or control.called)
    control.assert_called_once_with(Snooze(alarm="urgent_low"))
    assert [message["priority"] for message in service.messages] == ["2"]


def test_pushover_stops_ringing_when_the_low_ends_even_after_a_restart(service, pushover):
    opened(pushover()).on_alarm(URGENT)
    assert service.ringing
    opened(pushover()).on_alarm(later(10, action="cleared", level=0, glucose=90.0))
    assert (service.ringing, service.messages[-1]["priority"]) == ({}, "-1")


def test_home_assistant_passes_the_silent_switch_for_a_low_but_not_for_a_high(service, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    route = opened(HomeAssistant(url=f"{service.url}/api/services/notify/mobile_app_a", token_file=tmp_path / "token"))
    route.check()
    for event in (URGENT, later(1, action="replaced", level=0), AlarmEvent(NOW, "high", "started", 1, 270)):
        route.on_alarm(event)
    low, withdrawal, high = service.messages
    assert (low["data"]["push"]["sound"]["critical"], low["data"]["channel"]) == (1, "alarm_stream")
    assert withdrawal == {"message": "clear_notification", "data": {"tag": low["data"]["tag"]}}
    assert not {"push", "channel"} & high["data"].keys()


@pytest.mark.parametrize("snoozed", [False, True])
def test_a_second_person_is_called_only_if_nobody_has_answered_the_whole_low(service, pushover, snoozed):
    route, low = opened(pushover(after_minutes=10)), AlarmEvent(NOW, "low", "started", 2, 65.0)
    route.on_alarm(low)
    if snoozed:
        route.on_alarm(later(2, low, action="snoozed", level=0))
    route.on_alarm(later(6, low, action="replaced", level=0))
    route.on_alarm(later(6))
    route.on_status(replace(SOUNDING, now=NOW + timedelta(minutes=9)))
    assert service.messages == []
    route.on_status(replace(SOUNDING, now=NOW + timedelta(minutes=10)))
    assert len(service.messages) == (not snoozed)


def test_a_night_without_data_stays_within_a_free_services_limit(ntfy):
    route = opened(Ntfy(url=f"{ntfy}/night"))
    for count in range(9 * 12):
        route.on_alarm(later(5 * count, alarm="no_data", action="repeated", level=min(count + 1, 3)))
    assert [message["priority"] for message in on_topic(f"{ntfy}/night")] == [4, 4] + [5] * 18


def test_a_dead_service_gets_a_notice_delays_nobody_and_is_tried_until_it_takes_the_alarm(service, pushover, ntfy):
    service.down = True
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hanging = Ntfy(url=f"http://127.0.0.1:{silent.getsockname()[1]}/secret-topic")
        with running(hanging, pushover(), Ntfy(url=f"{ntfy}/third")) as outputs:
            outputs.on_alarm(URGENT)
            until(lambda: on_topic(f"{ntfy}/third"))
            assert "Pushover route to 127.0.0.1" in until(lambda: outputs.problems)[0]
            service.down = False
            until(lambda: service.ringing and not outputs.problems)
            silent.close()
            assert "secret" not in until(lambda: outputs.problems)[0]


def test_a_wrong_key_fails_the_check_without_being_shown(pushover, tmp_path):
    pushover().check()
    (tmp_path / "user").write_text("wrong-hunter2")
    with pytest.raises(LinkError, match="HTTP 400") as refusal:
        pushover().check()
    assert "hunter2" not in str(refusal.value)


def test_the_heartbeat_needs_a_reading_a_turning_loop_and_a_way_to_sound(service, monkeypatch):
    beat = Heartbeat(url=f"{service.url}/ping")
    beat.check()
    beat.on_status(view_of([]))
    beat.on_status(view_of(made_at=time.monotonic() - 60))
    beat.on_status(view_of(output_problems=("The buzzer on GPIO 18 failed.",)))
    assert service.pings == []
    beat.on_status(view_of())
    beat.on_status(view_of())
    assert service.pings == [("/ping", {})]
    monkeypatch.setattr(heartbeat, "EVERY_S", 0)
    beat.on_status(view_of(output_problems=(f"The {beat.name} failed.",)))
    assert len(service.pings) == 2


def test_alarm_test_and_doctor_try_every_route_of_a_running_receiver(service, pushover, ntfy, tmp_path):
    (tmp_path / "settings.toml").write_text(f"""
        [[notify]]
        kind = "ntfy"
        url = "{ntfy}/family"
        after_minutes = 15
        [[notify]]
        kind = "pushover"
        url = "{service.url}"
        token_file = "token"
        user_file = "user"
        [heartbeat]
        url = "{service.url}/ping"
    """)

    def say(*words):
        result = edgepred(*words, env=os.environ | {"EDGEPRED_STATE": str(tmp_path)})
        return result.stdout + result.stderr

    with Running("--source", "demo", "--state", tmp_path) as run:
        run.next_line()
        until(lambda: service.pings)
        assert "failed" not in say("alarm", "test")
        assert on_topic(f"{ntfy}/family")[0]["message"].startswith("SIMULATED")
        assert "test" in service.messages[0]["title"]
        service.down = True
        assert "Pushover route to 127.0.0.1" in say("alarm", "test")
        assert json.loads(say("doctor", "--json"))["checks"]["alarms"]["result"] == "failed"


def test_whoever_wants_a_low_hears_of_an_urgent_one(service, pushover):
    route = opened(pushover(alarms=("low",)))
    for event in (URGENT, AlarmEvent(NOW, "low_soon", "started", 1, 80.0)):
        route.on_alarm(event)
    assert [message["title"] for message in service.messages] == ["edgepred: Urgent low"]


def test_a_wavering_low_calls_the_second_person_and_a_restart_does_not_leave_them_ringing(service, pushover):
    route = opened(pushover(after_minutes=10))
    for minutes in (0, 6, 12):
        route.on_alarm(later(minutes))
        if minutes < 12:
            route.on_alarm(later(minutes + 3, action="replaced", level=0))
    assert service.ringing
    opened(pushover(after_minutes=10)).on_alarm(later(20, action="cleared", level=0))
    assert not service.ringing


def test_an_event_with_nothing_to_send_does_not_show_that_a_dead_route_works(service, pushover, monkeypatch):
    monkeypatch.setattr("edge_runtime.outputs.worker.FIRST_REOPEN_S", 0.01)
    service.down = True
    with running(pushover()) as outputs:
        outputs.on_alarm(AlarmEvent(NOW, "test", "started", 3, None))
        until(lambda: outputs.problems)
        outputs.on_alarm(AlarmEvent(NOW, "test", "cleared", 0, None))
        time.sleep(0.5)
        assert not outputs.audible
        service.down = False
        until(lambda: outputs.on_status(view_of()) or outputs.audible)


def test_a_key_file_without_a_name_never_stands_for_the_sources_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("EDGEPRED_SECRET", "hunter2")
    route = build(Pushover, {"token_file": "", "user_file": ""}, "notify", tmp_path)
    with pytest.raises(InputError, match="token_file"):
        opened(route)
