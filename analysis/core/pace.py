"""How often a live view may be brought up to date, so that it neither stands still nor slows the scan."""

# All chosen. The share of the time that a view takes falls from the first to the last as it spends SETTLING seconds.
FIRST_SHARE, LAST_SHARE, SETTLING = 0.5, 0.1, 8.0


class Pace:
    """For one view of one run. A short scan is followed closely, and a long one costs only the `last` share."""

    def __init__(self, last: float = LAST_SHARE) -> None:
        self._last, self._spent = last, 0.0

    def rest(self, cost: float) -> float:
        """How long to leave the view alone after an update that took `cost`. Both are in seconds."""
        settled = min(1.0, self._spent / SETTLING)
        self._spent += cost
        return cost * ((1 - settled) / FIRST_SHARE + settled / self._last - 1)
