"""PV measures (eq 1-2) and Beta-distributed irradiance (eq 3-5)."""

import numpy as np
import scipy

from cosim_controllers.arrays import Floats

WIDEST_SHARE = 0.8  # nearer to the widest, a Beta distribution is all at its two ends


def penetration(available_kw: Floats, load_kw: Floats) -> float:
    """Peak available PV over peak load (eq 1); 0 without load."""
    return float(available_kw.max() / load_kw.max()) if load_kw.max() > 0 else 0.0


def absorption(
    output_kw: Floats, available_kw: Floats, load_kw: Floats, storage_kw: Floats, weight: Floats
) -> float:
    """The share of available PV energy that loads and storage take up on site (eq 2); 0 without PV."""
    available = weight @ available_kw
    absorbed = weight @ np.clip(load_kw - storage_kw, 0, np.maximum(output_kw, 0))
    return float(absorbed / available) if available > 0 else 0.0


def beta_shape(mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """α and β of the Beta distribution with this mean and standard deviation (eq 3)."""
    spread = mean * (1 - mean) / deviation**2 - 1
    return mean * spread, (1 - mean) * spread


def draw_irradiance(mean: Floats, relative_deviation: float, normal: Floats) -> Floats:
    """Turn standard normal draws into Beta-distributed irradiance around `mean`, keeping their order.

    Irradiance is a share of the greater of 1 and the profile's peak. No distribution on [0, 1] can be wide
    near the ends, so there the deviation is narrowed to a share of the widest possible.
    """
    top = max(1.0, float(mean.max()))
    share = mean / top
    deviation = np.minimum(relative_deviation * share, WIDEST_SHARE * np.sqrt(share * (1 - share)))
    varies = deviation > 1e-9
    drawn = share.copy()
    alpha, beta = beta_shape(share[varies], deviation[varies])
    drawn[varies] = scipy.special.betaincinv(alpha, beta, scipy.special.ndtr(normal[varies]))
    return top * drawn
