"""Following a GenICam camera's frame counter, which is how its lost frames are found."""

GIGE_1_IDS = 65535  # GigE Vision 1 numbers frames from 1 to this, and then from 1 again


class FrameIdTracker:
    """Says how many frames a camera has taken between one that arrived and the next."""

    def __init__(self) -> None:
        self._last_id: int | None = None
        self._unnamed = 0

    def step(self, frame_id: int | None) -> int:
        """Return how far the counter has moved: 1 if no frame was missed.

        It is zero or less if the id is repeated, or a little way back. A frame that lost its first
        packet has no id, and is taken to be the next.
        """
        if frame_id is None:
            self._unnamed += 1
            return 1
        unnamed, self._unnamed = self._unnamed, 0
        last_id = self._last_id
        self._last_id = frame_id
        if last_id is None:
            return 1
        step = frame_id - last_id
        has_wrapped = step < -GIGE_1_IDS // 2
        if has_wrapped:
            step += GIGE_1_IDS
        return step - unnamed
