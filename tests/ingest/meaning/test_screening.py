import numpy as np
import pytest

from modis_warp.core.messages import as_command
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.meaning import screening
from modis_warp.ingest.meaning.interpretation import Origin, interpret
from modis_warp.ingest.meaning.screening import (
    outside_range,
    undeclared_fill_values,
)
from tests.makers import smooth

SHAPE = (120, 160)
FIELD = smooth(SHAPE)
NOISE = np.random.default_rng(1).normal(size=SHAPE)
STRIPES = np.add.outer(np.arange(120), np.arange(160) // 8) % 16 < 4


def why_categorical(stored, name="", attributes=None, scaled=False):
    attributes = Attributes(attributes or {}, {"scale_factor": 0.5} if scaled else {})
    meaning = interpret(name, stored.dtype, attributes, Origin())
    return screening.why_categorical(meaning, screening.sample_rows(stored))


def striped(low, high, fill, dtype):
    return np.where(STRIPES, fill, low + (high - low) * FIELD).astype(dtype)


def patches(codes):
    return np.random.default_rng(0).choice(codes, (15, 20)).repeat(8, 0).repeat(8, 1)


@pytest.mark.parametrize(
    ("low", "high", "fill", "dtype"),
    [
        (-50, 400, -9999, "int16"),
        (1000, 30000, 65535, "uint16"),
        (0, 1, -9999.9, "float32"),
        (0, 1, -3.4028235e38, "float32"),
        (0, 1, 9.96921e36, "float64"),
        (40, 255, 0, "uint8"),
        (7000, 20000, 0, "uint16"),
        (270, 300, 0, "float32"),
        (0, 100, 255, "uint8"),
        (-2000, 9000, -3000, "int16"),
        (5, 5, -9999, "int16"),
    ],
)
def test_obvious_fill_is_used_and_named(caplog, low, high, fill, dtype):
    with as_command(shown=True):
        assert undeclared_fill_values(striped(low, high, fill, dtype), "a.tif") == [pytest.approx(fill)]
    assert "treated as a gap" in caplog.text
    assert "--nodata" in caplog.text


def test_two_fill_values_and_a_wrong_tag():
    stored = striped(7000, 20000, 0, "uint16")
    stored[:3] = 65535
    assert undeclared_fill_values(stored, "a.tif") == [0, 65535]
    assert undeclared_fill_values(stored, "a.tif", declared=True) == [65535]


@pytest.mark.parametrize(
    ("stored", "value"),
    [
        pytest.param(
            np.where(STRIPES, 0, np.maximum(FIELD * 300 - 50, 1)).astype("uint8"),
            0,
            id="stripes beside dark water",
        ),
        pytest.param(striped(-1, 1, 0, "float32"), 0, id="zero amid signed values"),
        pytest.param(striped(0, 50, -8888, "int16"), -8888, id="unusual marker"),
        pytest.param(np.maximum(FIELD - 0.5, 0) * 80, 0, id="rain"),
        pytest.param(np.where(FIELD > 0.5, 15 + 170 * (FIELD - 0.5), 0).astype("uint8"), 0, id="sea ice"),
        pytest.param(np.minimum(30 + FIELD * 400, 255).astype("uint8"), 255, id="saturation"),
    ],
)
def test_what_may_be_real_is_named_and_kept(caplog, stored, value):
    with as_command(shown=True):
        assert undeclared_fill_values(stored, "a.tif") == []
    assert f"--nodata {value}" in caplog.text


@pytest.mark.parametrize(
    "stored",
    [
        pytest.param((FIELD * 255).round().astype("uint8"), id="8-bit"),
        pytest.param((NOISE * 20).round().astype("int16"), id="anomaly"),
        pytest.param((FIELD * 10500 - 10900).astype("int16"), id="sea floor"),
        pytest.param(np.arange(300.0).reshape(15, 20), id="ramp"),
        pytest.param(np.zeros(SHAPE), id="zeros"),
        pytest.param(np.full(SHAPE, 255, "uint8"), id="white"),
        pytest.param(FIELD * 1e22, id="astronomical"),
    ],
)
def test_ordinary_values_pass_in_silence(caplog, stored):
    assert undeclared_fill_values(stored, "a.tif") == []
    assert not caplog.text


def test_the_users_nodata_ends_the_guessing(caplog):
    stored = striped(40, 200, 0, "uint8")
    assert undeclared_fill_values(stored, "a.tif", nodata=0) == [0]
    assert not caplog.text
    assert 0 not in undeclared_fill_values(stored, "a.tif", nodata=np.nan)


@pytest.mark.parametrize(
    "stored",
    [
        pytest.param(FIELD > 0.5, id="cloud mask"),
        pytest.param((FIELD * 4.9).astype("uint8"), id="five zones"),
        pytest.param(patches(np.arange(1, 18)), id="land cover"),
        pytest.param(np.random.default_rng(0).integers(1, 13, SHAPE), id="scattered classes"),
        pytest.param(
            np.array([11, 21, 22, 31, 41, 42, 52, 71, 81, 90, 95])[(FIELD * 10.9).astype(int)], id="zoned"
        ),
        pytest.param(patches(21824 + np.r_[0:30] ** 2 * 2), id="bit field"),
    ],
)
def test_codes_are_known_by_their_values(stored):
    assert "distinct values" in why_categorical(stored)


@pytest.mark.parametrize(
    "stored",
    [
        pytest.param((FIELD * 255).astype("uint8"), id="8-bit"),
        pytest.param((20 + FIELD * 14).astype("uint8"), id="dark and smooth"),
        pytest.param((20 + NOISE * 1.5).round().astype("uint8"), id="dark and noisy"),
        pytest.param((FIELD * 30).astype("uint8") * 8, id="stretched"),
        pytest.param((FIELD[:30, :40] * 50).astype("uint8").repeat(4, 0).repeat(4, 1), id="enlarged"),
        pytest.param(np.full(SHAPE, 7), id="constant"),
        pytest.param(np.ma.masked_equal(np.where(STRIPES, 0, 7), 0), id="constant with gaps"),
        pytest.param(np.arange(6).reshape(2, 3), id="tiny"),
    ],
)
def test_measurements_are_not_taken_for_codes(stored):
    assert why_categorical(stored) is None


@pytest.mark.parametrize(
    ("name", "attributes", "refused"),
    [
        ("QA_PIXEL", {}, True),
        ("a", {"flag_masks": [1, 2]}, True),
        ("a", {"flag_values": [1, 2]}, True),
        ("a", {"units": "bit field"}, True),
        ("a", {"long_name": "Land Cover Type 1"}, True),
        ("a", {"long_name": "cloud-masked radiance"}, False),
        ("a", {"long_name": "air quality index"}, False),
        ("a", {"flag_values": [251], "units": "percent"}, False),
    ],
)
def test_codes_are_known_by_their_metadata(name, attributes, refused):
    reason = why_categorical((FIELD * 999).astype(int), name=name, attributes=attributes)
    assert (reason is not None) == refused


def test_an_empty_valid_range():
    with pytest.raises(InputError, match="lower first"):
        outside_range(FIELD, (5, 1))
