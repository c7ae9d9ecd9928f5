"""Small simulated series, as files."""

import numpy as np

from tests.makers import degrees, save_netcdf, save_raster, smooth

SHAPE = (12, 16)


def days(count, step=1, start="2020-03-01"):
    return np.datetime64(start) + step * np.arange(count)


def series(count=4, shape=SHAPE, cloud=0.2):
    """Values (dates, rows, columns) that rise by 1 a date, under clouds that leave no cell always hidden."""
    values = smooth(shape, 99, 280, 290) + np.arange(count)[:, None, None]
    for date, layer in enumerate(values):
        layer += smooth(shape, date + 100)
        cover = smooth(shape, date)
        layer[cover > np.quantile(cover, 1 - cloud)] = np.nan
    values[0] = np.where(np.isnan(values).all(axis=0), 285, values[0])
    return values.astype("float32")


def save_dates(folder, values, times=None, spelling="lst_%Y-%m-%d.tif", **options):
    folder.mkdir(exist_ok=True, parents=True)
    times = days(len(values)) if times is None else times
    names = [time.astype("datetime64[s]").item().strftime(spelling) for time in times]
    return [save_raster(folder / name, layer, **options) for name, layer in zip(names, values, strict=True)]


def save_cube(path, values, steps=None, dim="time", **time_attributes):
    count, rows, columns = values.shape
    steps = np.arange(count) if steps is None else steps
    return save_netcdf(
        path,
        **{dim: ((dim,), np.asarray(steps, float), {"units": "days since 2020-03-01"} | time_attributes)},
        **degrees(50 - 0.1 * np.arange(rows), 10 + 0.1 * np.arange(columns)),
        lst=((dim, "lat", "lon"), values, {"units": "K"}),
    )
