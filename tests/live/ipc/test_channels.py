import datetime

import numpy as np

from looprig.live.ipc.channels import STATE, Channels


def test_a_state_and_an_event_arrive_in_order_and_as_the_types_of_json():
    channels = Channels(8, 1.0)
    fields = {"limits": (0, np.float64(2.5)), "day": datetime.date(2031, 5, 4), "text": "a\nb"}
    channels.send({"kind": STATE, **fields})
    channels.send({"kind": "note", **fields})
    plain = {"limits": [0, 2.5], "day": "2031-05-04", "text": "a\nb"}
    assert channels.receive() == [{"kind": STATE, **plain}, {"kind": "note", **plain}]
    assert channels.receive() == []
