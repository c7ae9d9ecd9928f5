from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from modis_warp.cli.main import main
from modis_warp.engine.devices import select_backend
from modis_warp.engine.kernels import cpu
from modis_warp.engine.kernels.cuda import driver, launch
from modis_warp.gapfill.models import layer
from modis_warp.jobs import doctor


@pytest.fixture
def small(monkeypatch):
    """The doctor's checks, at a size that the host can simulate quickly."""
    model_parts = layer.model_parts

    def brief(*arguments, **keywords):
        chosen = model_parts(*arguments, **keywords)
        return chosen._replace(inference=replace(chosen.inference, steps=4))

    monkeypatch.setattr(layer, "model_parts", brief)
    monkeypatch.setattr(doctor, "_KERNEL_SIZES", {"points": 50})
    monkeypatch.setattr(doctor, "_SCENE_SIDE", 12)
    monkeypatch.setattr(doctor, "_FILL_RUNS", 1)


def rows_with(verdict, output):
    return [line.split() for line in output.splitlines() if f"  {verdict}  " in line]


def test_without_a_gpu_it_lists_versions_and_succeeds(monkeypatch, tmp_path):
    monkeypatch.setattr(driver, "LIBRARY", str(tmp_path / "absent.so"))
    result = CliRunner().invoke(main, ["doctor"])
    assert result.exit_code == 0
    assert np.__version__ in result.stdout
    assert "Fills will run on the CPU. No NVIDIA driver was found." in result.stdout


def test_with_a_gpu_it_compares_every_kernel_and_a_fill(gpu, small):
    result = CliRunner().invoke(main, ["doctor"])
    assert result.exit_code == 0, result.output
    rows = rows_with("agrees", result.stdout)
    assert {(" ".join(row[:-6]), row[-6]) for row in rows} == {
        (name, precision) for name in (*cpu.__all__, "a small fill") for precision in ("float64", "float32")
    }
    assert all(row[-1].endswith("x") for row in rows)
    chosen = "CPU" if select_backend("auto").xp is np else "GPU"
    assert f"--device auto takes the {chosen}: its trial took" in result.stdout


def test_a_wrong_kernel_is_named_and_fails_the_command(stand_in, small, monkeypatch):
    source = launch.source
    monkeypatch.setattr(
        launch, "source", lambda file: source(file).replace("product[own] = total", "product[own] = -total")
    )
    result = CliRunner().invoke(main, ["doctor"])
    assert result.exit_code == 1
    assert {row[0] for row in rows_with("DIFFERS", result.stdout)} == {"window_product"}
    assert "Use --device cpu" in result.stderr
