"""Say plainly, in a scene's labels, what a known product's bands measure."""

from pathlib import Path

import xarray as xr

from modis_warp.core.conventions import COMMON_NAME
from modis_warp.ingest.attributes import words
from modis_warp.ingest.bands import with_common_names
from modis_warp.ingest.meaning.fields import NOTES
from modis_warp.ingest.naming.layers import layer_of
from modis_warp.ingest.products.indices import INDICES, common_name_in
from modis_warp.ingest.products.lookup import band_of, product_in, row_of


def with_quantity(image: xr.DataArray, path: Path) -> xr.DataArray:
    """Return a reader's `image` with its common names, and a `long_name` that has its quantity in it."""
    meanings = image.encoding[NOTES].meanings
    # What this package wrote reads back as it was.
    if not meanings or meanings[0].screened or COMMON_NAME in (*image.coords, *image.attrs):
        return image
    names = [meaning.name for meaning in meanings]
    if len(names) != image.sizes.get("band", 1):  # the layers of one variable
        names = [str(label) for label in image.coords.get("band_name", image["band"]).to_numpy()]
    row = (
        row_of(meanings[0].product or product_in(str(image.attrs.get("long_name", ""))), *names)
        or meanings[0].row
    )
    # A file of one band may say which it is in its name alone.
    by_file = (
        band_of(row, path.stem) if len(names) == 1 and (row and row.bands) and meanings[0].product else None
    )
    bands = [band_of(row, name) or by_file or (0, common_name_in(name)) for name in names]
    image = with_common_names(image, [common_name for _, common_name in bands])
    own, quantities = str(image.attrs.get("long_name", "")), {meaning.quantity for meaning in meanings}
    quantity = quantities.pop() if len(quantities) == 1 else ""
    if not (quantity or own) and "band" not in image.dims:
        last_word = layer_of(path).rpartition(" ")[2]
        quantity = INDICES[last_word].name if last_word in INDICES else ""
    if not quantity or words(quantity).split()[-1] in words(own).split():
        return image
    if colour := image.attrs.get(COMMON_NAME):
        return image.assign_attrs(long_name=f"{colour} {quantity}")
    return image.assign_attrs(long_name=f"{quantity} ({own})" if own else quantity)
