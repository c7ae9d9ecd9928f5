"""A simulated daily temperature series of any size, made one date at a time."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

GAP_SHARE = 0.35


def dates(count: int, side: int, seed: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each date's truth and its clouds, both (side, side)."""
    rng = np.random.default_rng(seed)
    squared_frequency = fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2

    def field(reach: float, slope: float) -> np.ndarray:
        spectrum = fft.rfft2(rng.standard_normal((side, side))) * (squared_frequency + reach**-2) ** -slope
        values = fft.irfft2(spectrum, (side, side))
        return values / values.std()

    ground, crops, weather = field(200, 0.6), field(30, 0.5) > 0.5, field(400, 0.9)
    for day in range(count):
        season = np.sin(2 * np.pi * day / 365.25)
        weather = 0.7 * weather + np.sqrt(1 - 0.7**2) * field(400, 0.9)
        truth = 290 + 10 * season + (3 + season) * ground - 2 * season * crops + 2 * weather
        clouds = field(150, 1.0)
        # Some days are nearly clear, and others nearly overcast.
        share = rng.beta(3 * GAP_SHARE, 3 * (1 - GAP_SHARE))
        yield (
            (truth + rng.normal(0, 0.3, truth.shape)).astype(np.float32),
            clouds < np.quantile(clouds, share),
        )
