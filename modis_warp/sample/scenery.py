"""An invented polar scene: a smooth ice sheet, broken sea ice, open water and the clouds of a storm.

Its covariance changes from place to place, as a real scene's does. The ice sheet is nearly constant, the
storm is streaked along its spiral, and the cold air behind it breaks into small cells.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.special import expit

EXTENT_KM = 2600.0  # the scene is a square, centred on the swath
_NODES = 1024
_NODE_KM = EXTENT_KM / _NODES
# Blue radiances, W m-2 um-1 sr-1.
_WATER, _SEA_ICE, _ICE_SHEET, _THICKEST_CLOUD = 48.0, 250.0, 335.0, 470.0


def paint_radiance(random: np.random.Generator) -> np.ndarray:
    """Return blue radiance on the scene's square of nodes; read it with `look_up`."""
    axis = (np.arange(_NODES) - _NODES / 2) * _NODE_KM
    along, across = np.meshgrid(axis, axis, indexing="ij")

    inland = -0.9 * along + 0.45 * across - 430 + 90 * _noise(random, 800, 2.1)  # km from the coast
    pack = expit((inland + 230 + 70 * _noise(random, 200, 1.4)) / 25)
    leads = np.exp(-((_noise(random, 250, 1.7) / 0.12) ** 2))
    sea = _WATER + (_SEA_ICE - _WATER) * pack * (1 - 0.45 * leads)
    ice_sheet = _ICE_SHEET + 4 * _noise(random, 700, 2.0)
    surface = sea + (ice_sheet - sea) * expit(inland / 8)

    # Winding the plane round the storm's eye draws plain noise out into spiral bands.
    from_eye = (along - 330 - 60 * random.normal()) + 1j * (across + 230 - 60 * random.normal())
    radius = np.abs(from_eye)
    wound = from_eye * np.exp(5.0j * np.exp(-radius / 480))
    streaks = look_up(_noise(random, 380, 1.6), wound.real, wound.imag)
    storm = expit(2.2 * np.cos(np.angle(wound) - 2.3) + 1.3 * streaks + 2.0 - radius / 210)
    cells = expit(1.8 * _noise(random, 55, 2.2) - 0.8) * expit(1.6 * _noise(random, 600, 2.0) - 0.5)
    thickness = 3.6 * storm**2 * np.exp(0.3 * streaks) + 0.9 * cells * (1 - storm)
    thickness *= expit(-(inland + 130) / 70)  # the air over the ice is dry

    cloud_albedo = thickness / (thickness + 1)
    sunlight = 1 + 0.06 * along / 1000
    return sunlight * (surface + (_THICKEST_CLOUD - surface) * cloud_albedo)


def paint_holes(random: np.random.Generator, share: float) -> np.ndarray:
    """Return nodes that are positive in cloud-shaped patches, which cover `share` of the scene."""
    field = _noise(random, 230, 2.1)
    return field - np.quantile(field, 1 - share)


def look_up(nodes: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Interpolate `nodes` at points given in km from the middle of the scene."""
    indices = [distance / _NODE_KM + _NODES / 2 for distance in (along, across)]
    return ndimage.map_coordinates(nodes, indices, order=1, mode="mirror")


def _noise(random: np.random.Generator, size_km: float, smoothness: float) -> np.ndarray:
    """Return a standardised Gaussian field with features of about `size_km`, and finer ones on top."""
    frequency = np.hypot(fft.fftfreq(_NODES, _NODE_KM)[:, None], fft.rfftfreq(_NODES, _NODE_KM))
    amplitude = (1 + (frequency * size_km) ** 2) ** (-smoothness / 2)
    field = fft.irfft2(amplitude * fft.rfft2(random.standard_normal((_NODES, _NODES))))
    return (field - field.mean()) / field.std()
