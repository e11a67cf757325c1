"""A stand-in for an actor in a directory."""

from pixelyard.protocol.wire.codec import decode


class FakeActor:
    def __init__(self, is_stuck=False):
        self.is_stuck = is_stuck
        self.received = []

    def deliver(self, data):
        self.received.append(decode(data))
        return True

    def backlog(self):
        return len(self.received)

    def gauges(self):
        return {"frames": 7}

    def lost_frames(self):
        return {"late": 1}

    def problems(self):
        return []

    def stuck(self):
        return self.is_stuck
