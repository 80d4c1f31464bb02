"""The wavelet transforms."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wavevol import _core

Floats = NDArray[np.float64]


def _checked(series: ArrayLike) -> Floats:
    values = np.asarray(series, dtype=np.float64)
    if values.ndim != 1 or not (np.abs(values) <= 1e140).all():
        raise _core.InputError("the series must be one row of finite numbers, within ±1e140")
    return np.ascontiguousarray(values)


def modwt(
    series: ArrayLike, wavelet: str = "la8", levels: int | None = None
) -> tuple[Floats, Floats]:
    """The wavelet coefficients, a row for each level with the finest first, and the smooth."""
    values = _checked(series)
    if values.size == 0:
        raise _core.InputError("the series is empty")
    rows = _core.modwt(values, wavelet, levels).reshape(-1, values.size)
    return rows[:-1], rows[-1]


class IncrementalModwt:
    """The MODWT as the samples come, with each level's variance over the last `window` of them."""

    def __init__(self, levels: int, wavelet: str = "la8", window: int = 32_768) -> None:
        self._levels = levels
        self._core = _core.IncrementalModwt(wavelet, levels, window)

    def push(self, samples: ArrayLike) -> tuple[Floats, Floats]:
        """As `modwt` gives them, for these samples. Those before the first count as zero."""
        rows = self._core.push(_checked(np.atleast_1d(samples))).reshape(-1, self._levels + 1).T
        return rows[:-1], rows[-1]

    @property
    def variances(self) -> Floats:
        """Finest first, for the levels that have had as many samples as their filters span."""
        return np.array(self._core.variances())
