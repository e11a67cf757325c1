"""A clock that moves only when it is told to."""

START_EPOCH_S = 1_800_000_000.0  # a whole hour: 2027-01-15T08:00:00Z


class FakeClock:
    def __init__(self):
        self._monotonic_s = 1000.0
        self._boot_epoch_s = START_EPOCH_S - self._monotonic_s

    def time(self):
        return self._boot_epoch_s + self._monotonic_s

    def monotonic(self):
        return self._monotonic_s

    def monotonic_ns(self):
        return round(self._monotonic_s * 1e9)

    def sleep(self, seconds):
        self._monotonic_s += seconds

    def step(self, seconds):
        """Set the system clock forward or back, as NTP or an operator would."""
        self._boot_epoch_s += seconds
