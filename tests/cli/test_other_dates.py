"""`--every` and `--dates`, into a file and into a folder."""

import numpy as np
import pytest

import modis_warp as mw
from tests.cli.running import names_in, run
from tests.ingest.series.simulated import days, save_dates, series


@pytest.mark.parametrize("option", ["--every", "--dates"])
def test_a_folder_holds_what_a_file_does_and_resumes(tmp_path, option):
    values, wanted = series(7), days(5, step=3)
    save_dates(tmp_path / "days", values, days(7, step=2))
    (tmp_path / "dates.txt").write_text("date\n" + "\n".join(map(str, wanted)))
    given = "3d" if option == "--every" else tmp_path / "dates.txt"
    command = "fill", tmp_path / "days", "--series", "--effort", "fast", "--model", "gp", option, given, "-o"
    run(*command, tmp_path / "cube.nc")
    run(*command, tmp_path / "out")
    assert names_in(tmp_path / "out") == [f"filled_{day}.tif" for day in wanted]

    paths = sorted((tmp_path / "out").glob("*.tif"))
    paths[1].unlink()
    assert "1 of 5 dates" in run(*command, tmp_path / "out").output
    assert "finished already" in run(*command, tmp_path / "out").output
    cube = mw.open_result(tmp_path / "cube.nc")
    np.testing.assert_array_equal(cube["time"], wanted)
    for name in ("prediction", "standard_error", "status"):
        np.testing.assert_array_equal([mw.open_result(path)[name] for path in paths], cube[name])
    np.testing.assert_array_equal(cube["status"][::2], np.isnan(values[::3]))
    assert (cube["status"][1::2] == 1).all()
