"""NVIDIA's own compiler accepts every kernel. It needs no device."""

import re
import sys
from functools import cache
from importlib.resources import files

import pytest

from modis_warp.engine.kernels import layout, tables
from modis_warp.engine.kernels.cuda import launch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the test extra installs NVRTC on Linux only")
FOLDER = files("modis_warp.engine.kernels.cuda")


@cache
def compile_with_nvrtc(code, *options):
    """The machine code, if the options name a real architecture, the PTX and the log."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(code, "kernels.cu", (), ())
    try:
        # CuPy adds -ftz to every real compilation.
        nvrtc.compileProgram(program, (*options, "-ftz=true", "--ptxas-options=-v"))
        cubin = nvrtc.getCUBIN(program) if "-arch=sm_" in "".join(options) else b""
        return cubin, nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


def compiled(file, precision, architecture="sm_80"):
    return compile_with_nvrtc(
        launch.source(file), *launch.compiler_options(file, precision), f"-arch={architecture}"
    )


def entries(ptx):
    """Each kernel's parameter list and body."""
    return {name: rest for name, *rest in re.findall(r"\.entry (\w+)\((.*?)\)(.*?)\n}\n", ptx, re.DOTALL)}


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
def test_every_kernel_compiles_and_takes_the_arguments_that_the_wrapper_expects(architecture, precision):
    widths = {}
    for file in launch.FILES:
        cubin, ptx, log = compiled(file, precision, architecture)
        assert cubin.startswith(b"\x7fELF")
        assert "warning" not in log
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
        for name, (parameters, _) in entries(ptx).items():
            widths[name] = [int(bits) // 8 for bits in re.findall(r"\.param \.[a-z](\d+)", parameters)]
    assert widths == {
        name: [8 if parameter.is_array else parameter.dtype.itemsize for parameter in kernel.parameters]
        for name, kernel in launch.catalogue().items()
    }


@pytest.mark.parametrize(
    ("file", "kernel"), [("step/warp.cu", "warp_points"), ("vecchia.cu", "pull_back_pairs")]
)
def test_float32_has_single_precision_exponentials(file, kernel):
    double, single = (
        entries(compiled(file, precision)[1])[kernel][1] for precision in ("float64", "float32")
    )
    assert "ex2.approx" in single
    assert "ex2.approx" not in double


def test_the_precision_reaches_every_file_that_uses_it():
    for file in launch.FILES:
        differs = launch.compiler_options(file, "float32") != launch.compiler_options(file, "float64")
        assert differs == bool(re.search(r"\breal\b", (FOLDER / file).read_text())), file


def test_the_wrapper_knows_every_file_and_each_compiles_as_it_stands():
    assert {path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("*.cu")} == set(launch.FILES)
    for file in launch.FILES:
        assert entries(compile_with_nvrtc((FOLDER / file).read_text(), f"-I{FOLDER}", "-arch=compute_75")[1])


@pytest.mark.parametrize(("module", "header"), [(layout, "layout.cuh"), (tables, "tables.cuh")])
def test_the_headers_hold_the_numbers_that_the_python_does(module, header):
    names = [name for name in vars(module) if name.isupper() and name != "NO_NEIGHBOUR"]
    claims = "".join(f'static_assert({name} == {getattr(module, name)}, "{name}");\n' for name in names)
    assert entries(
        compile_with_nvrtc(launch.source("sums.cu") + launch.source(header) + claims, "-arch=compute_75")[1]
    )
