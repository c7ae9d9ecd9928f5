import numpy as np
import pytest

from modis_warp.errors import InputError
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.quality import parse_quality

BYTES = Meaning("q", np.dtype("uint8"))


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("QC:0-1=0,1", [0, 1, 4, 5]),
        ("a b : 2 = 1", [4, 5, 6, 7]),
        (r"C:\qa.tif=3, 6", [3, 6]),
        ("year=2020/qa.tif==3", [3]),
        ("q:2-1=3", [6, 7]),
        ("q=0,2-4", [0, 2, 3, 4]),
        ("q=-2-1", [0, 1]),
        ("q!=1-6", [0, 7]),
        ("q>5", [6, 7]),
        ("q <= 1", [0, 1]),
        ("q:1-2<1", [0, 1]),
    ],
)
def test_rules(text, kept):
    assert list(np.flatnonzero(parse_quality(text).passes(np.arange(8, dtype="uint8"), BYTES))) == kept


@pytest.mark.parametrize(
    ("text", "kept"),
    [("q>=0.75", [75, 100]), ("q>0.75", [100]), ("q=0.07-0.74", [7, 74]), ("q=0.07", [7]), ("q=255", [255])],
)
def test_thresholds_are_physical_and_a_fill_value_passes_only_by_name(text, kept):
    stored = np.uint8([7, 74, 75, 100, 255])
    meaning = Meaning("q", stored.dtype, scale=0.01, fills=(255,))
    assert stored[parse_quality(text).passes(stored, meaning)].tolist() == kept


def test_the_sign_bit_is_a_bit_like_any_other():
    assert list(parse_quality("q:15=1").passes(np.int16([-1, 1]), BYTES)) == [True, False]


@pytest.mark.parametrize(
    "text", ["QC", "QC:0-1=", "QC:0-1=good", "=1", "QC:0-1=4", "QC:8=0", "q>1,2,3", "q=3-1", "q:0=0.5", 7]
)
def test_bad_rules(text):
    with pytest.raises(InputError, match="quality"):
        parse_quality(text).check(BYTES.dtype)
