import numpy as np
import pytest
import xarray as xr

from modis_warp.api.evaluating import score
from modis_warp.errors import OutputError
from modis_warp.output import charts, figures
from modis_warp.output.canvas import png_bytes
from tests.evaluation.scenes import biased_fill, wavy_scene

NOT_MATHTEXT = r"$\unknown{$ 5"


def test_maps_hold_the_data_and_its_units():
    truth = wavy_scene()
    result = biased_fill(truth)
    scene = truth.where(result["status"] == 0).assign_attrs(truth.attrs)
    panels = figures.before_after(scene, result).axes
    for panel, expected in zip(panels, (scene, result["prediction"], result["standard_error"]), strict=False):
        np.testing.assert_array_equal(panel.images[0].get_array().filled(np.nan), expected)
    assert panels[0].images[0].get_clim() == panels[1].images[0].get_clim()
    assert [bar.get_xlabel() for bar in panels[3:]] == ["temperature (K)", "K"]


def test_north_is_up_however_the_rows_are_stored():
    truth = wavy_scene()
    tops = [
        figures.before_after(each, biased_fill(each)).axes[0].get_ylim()[1] for each in (truth, truth[::-1])
    ]
    assert tops == [0, 24]


def test_cells_outside_the_swath_are_blank_and_gaps_are_not():
    scene = wavy_scene()
    scene[:4] = np.nan
    scene.coords["in_domain"] = (("y", "x"), np.indices(scene.shape)[0] >= 2)
    blanked = figures.before_after(scene, biased_fill(scene)).axes[0].images[1].get_array()
    np.testing.assert_array_equal(~blanked.mask, ~scene["in_domain"])


def test_text_from_a_file_is_drawn_literally():
    truth = wavy_scene(units=NOT_MATHTEXT, long_name="\udce9\n" + "x" * 5000)
    result = biased_fill(truth)
    scores = {NOT_MATHTEXT: score(result, truth, threshold=280)}
    maps = figures.truth_and_error(truth, result, (1, 1, 5, 5))
    assert maps.axes[4].get_xlabel() == NOT_MATHTEXT
    assert len(maps.axes[3].get_xlabel()) <= 90
    # Drawing would raise if any of these read the text as a formula.
    for figure in (
        maps,
        charts.threat_curves(scores, NOT_MATHTEXT),
        charts.coverage_by_distance(scores, NOT_MATHTEXT),
        charts.convergence({NOT_MATHTEXT: [3.0, 2.0]}),
    ):
        assert png_bytes(figure)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("values", [np.ones((1, 5000)), np.ones((300, 1)), np.full((8, 8), np.nan)])
def test_slivers_constants_and_empty_scenes_are_drawn(values):
    scene = xr.DataArray(values, dims=("lat", "lon"), attrs={"source": "array"})
    figure = figures.before_after(scene, biased_fill(scene))
    assert max(figure.axes[0].images[0].get_array().shape) <= 1200
    assert png_bytes(figure)


def test_a_stack_shows_its_first_layer_with_data():
    stack = wavy_scene().expand_dims(band=2).assign_coords(band_units=("band", ["K", "mm"])).copy()
    stack[0] = np.nan
    panels = figures.before_after(stack, biased_fill(stack)).axes
    np.testing.assert_array_equal(panels[0].images[0].get_array().filled(np.nan), stack[1])
    assert panels[4].get_xlabel() == "mm"


def test_on_a_phone_the_maps_are_stacked_and_the_units_kept():
    scene = wavy_scene(long_name="Daily daytime 1km grid land temperature", units="W m-2 um-1 sr-1")
    figure = figures.before_after(scene, biased_fill(scene), narrow=True)
    figure.draw_without_rendering()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes)
    assert boxes[0].y0 > boxes[1].y1 > boxes[3].y1 > boxes[2].y1
    assert figure.axes[3].get_xlabel().endswith("\n(W m-2 um-1 sr-1)")
    # A phone shows about 360 pixels across, and text of fewer than 10 is hard to read.
    assert figure.axes[3].get_xticklabels()[0].get_size() / 72 * 360 / figure.get_figwidth() >= 10


def test_the_chequerboard_goes_where_the_warp_sends_it():
    figure = figures.warp_chequerboard(
        wavy_scene(), lambda rows, columns: np.column_stack([columns**2, rows])
    )
    corners = figure.axes[1].collections[0].get_coordinates()
    assert corners[-1, -1].tolist() == [31**2, 23]


def test_saving_never_replaces_a_file_unasked(tmp_path):
    path = tmp_path / "trace.png"
    path.write_text("mine")
    figure = charts.convergence({"gp": [2.0, 1.0]})
    with pytest.raises(OutputError):
        figures.save_figure(figure, path)
    assert path.read_text() == "mine"
    figures.save_figure(figure, path, overwrite=True)
    assert path.read_bytes().startswith(b"\x89PNG")
