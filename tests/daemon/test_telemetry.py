import json

import pytest
import zmq

from dtvd.daemon.sockets import bound
from dtvd.daemon.telemetry import QUEUED_MESSAGES, Telemetry
from dtvd.errors import InputError
from tests.daemon.rig import wait_for


def test_a_stalled_subscriber_holds_nothing_up_and_can_see_what_it_lost(tmp_path):
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        publisher = context.socket(zmq.PUB)
        publisher.sndhwm = stalled.rcvhwm = QUEUED_MESSAGES
        with bound(publisher, tmp_path, "t"):
            telemetry = Telemetry(publisher, ["ECG"])
            stalled.subscribe("")
            stalled.connect(f"ipc://{tmp_path}/t")
            wait_for(lambda: telemetry.publish("event", {}) or stalled.poll(0), "the subscription")
            for _ in range(20_000):
                telemetry.publish("event", {"padding": "x" * 500})
            heard = []
            while not heard or heard[-1]["topic_seq"] == heard[-1]["seq"]:
                if stalled.poll(20):
                    heard.append(json.loads(stalled.recv_multipart()[1]))
                else:
                    telemetry.publish("status", {})
    assert heard[-1]["seq"] > 20_000 > len(heard)


def test_binding_never_replaces_a_file(tmp_path):
    (tmp_path / "t").write_text("notes")
    with zmq.Context() as context, pytest.raises(InputError, match="not a socket"):
        bound(context.socket(zmq.PUB), tmp_path, "t").__enter__()
    assert (tmp_path / "t").read_text() == "notes"
