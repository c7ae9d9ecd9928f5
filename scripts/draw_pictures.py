"""Draw the manual's pictures. All of them show simulated data, filled as the manual's commands fill it.

python scripts/draw_pictures.py [FOLDER]
"""

import argparse
import io
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure
from PIL import Image
from simulate_recipe_inputs import write_bulletin_inputs, write_sentinel2, write_terra_and_aqua
from simulated_fields import simulate_season

import modis_warp as mw
from modis_warp.sample.granule import write_demo_granule
from modis_warp.sample.series import simulate_series

WIDTH = 7.5  # inches: narrow enough for the lettering to be read on a phone
BLUE, ORANGE = "#0072b2", "#d55e00"


def new_figure(title: str, height: float) -> Figure:
    figure = Figure((WIDTH, height), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure


def draw_maps(axes: list[Axes], maps: dict[str, xr.DataArray], colours: str, units: str) -> None:
    """Draw maps on one colour scale, with their gaps in grey."""
    low, high = np.nanpercentile(np.array(list(maps.values())), [1, 99])
    for ax, (title, values) in zip(axes, maps.items(), strict=True):
        image = ax.imshow(values, cmap=colours, vmin=low, vmax=high, interpolation="nearest")
        ax.set(title=title, xticks=[], yticks=[], facecolor="0.75")
    axes[0].figure.colorbar(image, ax=axes, label=units, shrink=0.8)


def before_and_after(
    title: str, scene: xr.DataArray, result: xr.Dataset, units: str, height: float
) -> Figure:
    figure = new_figure(title, height)
    *axes, last = figure.subplots(1, 3)
    draw_maps(axes, {"Input": scene, "Prediction": result.prediction}, "viridis", units)
    draw_maps([last], {"Standard error": result.standard_error.where(result.status != 2)}, "magma", units)
    return figure


def granule(scratch: Path) -> Figure:
    scene = mw.open_scene(write_demo_granule(scratch)[0], band=3)
    return before_and_after("A simulated granule", scene, mw.fill(scene), "Radiance", 3)


def stripes(scratch: Path) -> Figure:
    ground = simulate_season().truth.sel(time="2022-05-20")
    rows, columns = np.indices(ground.shape)
    scene = ground.where((rows + columns // 8) % 14 > 2)
    return before_and_after("Simulated stripes", scene, mw.fill(scene), "NDVI", 1.8)


def series(scratch: Path) -> Figure:
    stack = simulate_series()[0]
    result = mw.fill(stack, series=True)
    figure = new_figure("Four days of a simulated temperature series", 4.3)
    shown = {f"{date + 1} July": date for date in range(6, 10)}
    axes = figure.subplots(3, len(shown))
    # Blank titles of different lengths keep the keys apart.
    maps = {day: stack[date] for day, date in shown.items()}
    maps |= {" " * date: result.prediction[date] for date in shown.values()}
    draw_maps(list(axes[:2].flat), maps, "viridis", "K")
    draw_maps(
        list(axes[2]), {" " * date: result.standard_error[date] for date in shown.values()}, "magma", "K"
    )
    for ax, label in zip(axes[:, 0], ("Input", "Prediction", "Standard error"), strict=True):
        ax.set_ylabel(label)
    return figure


def ndvi(scratch: Path) -> Figure:
    write_sentinel2(scratch)
    stack, truth = mw.open_series(scratch / "S2", band="NDVI", quality="auto"), simulate_season().truth
    cleaned = mw.fill(stack, series=True, clean=True)
    regular = mw.fill(stack, series=True, clean=True, every="10d")

    figure = new_figure("Simulated NDVI under cloud and haze", 4.4)
    panels = figure.subplot_mosaic("abc;ddd", height_ratios=(1, 1.15))
    # The summer date that is nearest to being one third masked, and the cell in the middle.
    date = abs(stack.sel(time=slice("2022-05", "2022-08")).isnull().mean(["y", "x"]) - 1 / 3).idxmin("time")
    maps = {"Input, masked": stack, "Filled and cleaned": cleaned.prediction, "Truth": truth}
    draw_maps([panels[key] for key in "abc"], {k: v.sel(time=date) for k, v in maps.items()}, "YlGn", "NDVI")
    cell = {axis: stack.sizes[axis] // 2 for axis in "yx"}
    chart, curve = panels["d"], regular.isel(cell)
    margin = 1.96 * curve.standard_error
    chart.fill_between(
        curve.time, curve.prediction - margin, curve.prediction + margin, color=BLUE, alpha=0.2, lw=0
    )
    chart.plot(curve.time, curve.prediction, color=BLUE, label="Every 10 days")
    chart.plot(truth.time, truth.isel(cell), "k:", label="Truth")
    chart.plot(stack.time, stack.isel(cell), "o", color=ORANGE, markersize=4, label="Passed the mask")
    chart.set_ylabel("NDVI of one cell")
    chart.xaxis.set_major_formatter(DateFormatter("%b"))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def bulletin(scratch: Path) -> Figure:
    write_bulletin_inputs(scratch)
    result = mw.fill(mw.open_series(scratch / "lst"), series=True, samples=50)
    table = mw.table(result, zones=scratch / "districts.geojson", over="month")
    table["anomaly"] = table["mean"] - table.groupby(["zone", table["period"].str[-2:]])["mean"].transform(
        "mean"
    )
    figure = new_figure("Simulated monthly anomalies, with two standard errors", 2.6)
    chart = figure.subplots()
    last_year = table[table["period"].str[:4] == table["period"].max()[:4]]
    for (zone, rows), colour, shift in zip(last_year.groupby("zone"), (BLUE, ORANGE), (-4, 4), strict=True):
        months = pd.to_datetime(rows["period"]) + pd.Timedelta(days=shift)
        chart.bar(months, rows["anomaly"], 8, yerr=2 * rows["standard_error"], color=colour, label=zone)
    chart.set_ylabel("K")
    chart.xaxis.set_major_formatter(DateFormatter("%b"))
    chart.legend(frameon=False, ncols=2)
    return figure


def covariate(scratch: Path) -> Figure:
    write_terra_and_aqua(scratch)
    terra, aqua = (mw.open_series(scratch / name) for name in ("terra", "aqua"))
    result = mw.fill(terra, series=True, covariates=[scratch / "aqua"])
    day = int(abs(terra.isnull().mean(["y", "x"]) - 0.4).argmin("time"))
    figure = new_figure("A simulated day, seen twice", 2.5)
    maps = {"Terra": terra[day], "Aqua": aqua[day], "Terra, filled": result.prediction[day]}
    draw_maps(list(figure.subplots(1, 3)), maps, "viridis", "K")
    return figure


def save_small(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, dpi=110)
    Image.open(full).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs/images")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)
    for draw in (ndvi, granule, series, bulletin, covariate, stripes):
        with tempfile.TemporaryDirectory() as scratch:
            save_small(draw(Path(scratch)), folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
