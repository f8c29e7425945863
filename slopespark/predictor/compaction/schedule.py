"""When a tail of changes is due to be compacted."""

import time

FEWEST_CHANGES = 100
BYTES_PER_CHANGE = 2_000_000  # A round rewrites the index, so a larger one waits for more changes.
QUIET_SECONDS = 1.0
REST_PER_REPLAY = 6  # To replay what came during a round takes the GIL from the writers.
RETRY_SECONDS = 60


class Schedule:
    """A long tail is due once the thread has rested as long as its last round took.

    So is any tail that forgets a user. When a burst of changes ends, what remains of it is due too.
    """

    def __init__(self, index_bytes: int) -> None:
        self._long = max(FEWEST_CHANGES, index_bytes // BYTES_PER_CHANGE)
        self._round_seconds = 0.0
        self._rested_at = 0.0
        self._retry_at = 0.0
        self._changed_at = 0.0
        self._in_burst = False

    def note_change(self) -> None:
        self._changed_at = time.monotonic()

    def note_round(
        self, seconds: float, replay_seconds: float, changes: int, has_forgotten: bool
    ) -> None:
        """One that took so long, in this process or in another, for such a tail."""
        self._round_seconds = seconds
        self._rested_at = time.monotonic() + seconds + REST_PER_REPLAY * replay_seconds
        self._in_burst = changes >= self._long or has_forgotten

    def note_failure(self) -> None:
        self._retry_at = time.monotonic() + RETRY_SECONDS

    def will_be_due(self, changes: int, has_forgotten: bool) -> bool:
        """If no further change comes."""
        is_wanted = changes >= self._long or has_forgotten or (self._in_burst and changes > 0)
        return is_wanted and time.monotonic() >= self._retry_at

    def is_due(self, changes: int, has_forgotten: bool) -> bool:
        now = time.monotonic()
        quiet = now - self._changed_at
        if changes >= self._long:
            return now >= self._rested_at or quiet >= QUIET_SECONDS
        if has_forgotten:
            return now >= self._rested_at
        return quiet >= max(QUIET_SECONDS, self._round_seconds)
