"""Find the items of whatever STAC the user gave: documents, objects, a static catalogue or an API."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urljoin, urlsplit
from urllib.request import url2pathname

import pyproj

from modis_warp.core.addresses import is_address, without_secrets
from modis_warp.core.extras import library
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.area import Area
from modis_warp.ingest.series.period import Period

Document = Mapping[str, Any]
Found = tuple[Document, str]  # an item, and the location from which its relative links start

# A busy server may answer these, and yet succeed a moment later. The pause doubles with each try.
RETRIED_STATUSES, RETRIES, FIRST_PAUSE_SECONDS = (429, 500, 502, 503, 504), 3, 0.5
PATIENCE_SECONDS = 60
_PAGE_ITEMS, _MOST_ITEMS = 100, 20_000


def is_stac(given: object) -> bool:
    """Say whether one input is STAC's, and no raster."""
    if isinstance(given, str | os.PathLike):
        return is_address(given) or (
            Path(given).suffix.lower() in (".json", ".geojson") and Path(given).is_file()
        )
    of_a_library = any(kind.__module__.startswith("pystac") for kind in type(given).__mro__)
    return of_a_library or (isinstance(given, Mapping) and "type" in given)


def resolved(href: str, base: str) -> str:
    """Return a link as an address or an absolute path. A server's links lead to no local file."""
    if is_address(base):
        return urljoin(base, href)
    if href.startswith("file:"):
        return url2pathname(urlsplit(href).path)
    return href if "://" in href else os.path.abspath(Path(base).parent / href)  # noqa: PTH100


@dataclass
class Search:
    """What is asked of a catalogue."""

    collection: str | None
    area: Area | None
    period: Period | None
    _visited: set[str] = field(default_factory=set)

    def items(self, inputs: Iterable[Any]) -> list[Found]:
        """Return the items in the collection and the box. An API also leaves out those of other dates."""
        library("pystac_client", "stac", "STAC")
        found, box = [], self._box()
        for given in inputs:
            with _asking(given if isinstance(given, str | os.PathLike) else "The STAC input"):
                for item, base in self._items_of(given):
                    if self.collection in (None, item.get("collection")) and _touches(item.get("bbox"), box):
                        found.append((item, base))
                    if len(found) > _MOST_ITEMS:
                        advice = Message("Narrow the search with {--bbox} and {--between}.")
                        raise InputError(f"The catalogue has over {_MOST_ITEMS:,} such items. " + advice)
        return found

    def _items_of(self, given: Any) -> Iterator[Found]:
        if isinstance(given, str | os.PathLike):
            yield from self._at(str(given) if is_address(given) else str(Path(given).absolute()))
        elif hasattr(given, "search"):  # the user's own client, which may sign what it finds
            yield from self._searched(given)
        elif hasattr(given, "items_as_dicts"):
            yield from (_with_base(item, "") for item in given.items_as_dicts())
        elif hasattr(given, "get_items"):
            for item in given.get_items(recursive=True):
                yield from self._items_of(item)
        else:
            yield from self._in(
                given if isinstance(given, Mapping) else given.to_dict(transform_hrefs=False), ""
            )

    def _at(self, location: str) -> Iterator[Found]:
        if location in self._visited:
            return
        self._visited.add(location)
        with _asking(location):
            if not (is_address(location) or Path(location).is_file()):
                raise FileNotFoundError(0, "it is neither a file nor a web address")
            yield from self._in(_connection().read_json(location), location)

    def _in(self, document: Document, location: str) -> Iterator[Found]:
        links = [(link["rel"], resolved(link["href"], location)) for link in document.get("links", ())]
        served = dict(links) if is_address(location) else {}
        if document["type"] == "Feature":
            yield (document, location) if location else _with_base(document, "")
        elif document["type"] == "FeatureCollection":
            pages = _connection().get_pages(location) if "next" in served else [document]
            yield from (_with_base(item, location) for page in pages for item in page["features"])
        elif document["type"] == "Catalog" and "search" in served:
            from pystac_client import Client

            # A key in the address is meant for every request to this API.
            connection = _connection(dict(parse_qsl(urlsplit(location).query)))
            yield from self._searched(Client.open(location.partition("?")[0], stac_io=connection))
        elif "items" in served:
            asked = {
                name: ",".join(map(str, v)) if name == "bbox" else v for name, v in self._asked().items()
            }
            for page in _connection().get_pages(served["items"], "GET", asked):
                yield from (_with_base(item, location) for item in page["features"])
        else:
            for relation, href in links:
                if relation in ("child", "item"):
                    if is_address(location) and not is_address(href):
                        raise ValueError("a link leaves the web")
                    yield from self._at(href)

    def _searched(self, client: Any) -> Iterator[Found]:
        if self.collection is None:
            raise InputError(Message("A STAC API serves many collections. Choose one with {--collection}."))
        search = client.search(collections=[self.collection], **self._asked())
        return (_with_base(item, client.get_self_href() or "") for item in search.items_as_dicts())

    def _asked(self) -> dict[str, Any]:
        span = self.period and f"{self.period.first.astype('M8[s]')}Z/{self.period.last.astype('M8[s]')}Z"
        asked = {"bbox": self._box(), "datetime": span, "limit": _PAGE_ITEMS}
        return {name: value for name, value in asked.items() if value}

    def _box(self) -> list[float] | None:
        """In degrees, as STAC has it: across 180 degrees, the west is the greater."""
        if (area := self.area) is None:
            return None
        west, south, east, north = area.west, area.south, area.east, area.north
        if not area.crs.is_geographic:
            to_degrees = pyproj.Transformer.from_crs(area.crs, "EPSG:4326", always_xy=True)
            west, south, east, north = to_degrees.transform_bounds(west, south, east, north)
        if east - west >= 360:
            return [-180, south, 180, north]
        return [west - 360 * (west >= 180), south, east - 360 * (east > 180), north]


def _with_base(item: Document, location: str) -> Found:
    """An item that came in a list knows where it lies, if it has a link to itself."""
    own = next((link.get("href") for link in item.get("links", ()) if link.get("rel") == "self"), None)
    base = resolved(own, location) if own else location
    return item, location if is_address(location) and not is_address(base) else base


def _touches(own: list[float] | None, box: list[float] | None) -> bool:
    if not own or not box:
        return True
    (west, south), (east, north) = own[:2], own[len(own) // 2 :][:2]  # it may have heights too
    widths = [right - left + 360 * (right < left) for left, right in ((west, east), (box[0], box[2]))]
    across = (box[0] - west) % 360 <= widths[0] or (west - box[0]) % 360 <= widths[1]
    return across and south <= box[3] and box[1] <= north


def _connection(parameters: dict[str, str] | None = None) -> Any:
    from pystac_client.stac_api_io import StacApiIO
    from urllib3 import Retry

    # A search is a POST that changes nothing, so every method may be tried again.
    retry = Retry(
        RETRIES,
        backoff_factor=FIRST_PAUSE_SECONDS,
        status_forcelist=RETRIED_STATUSES,
        allowed_methods=None,
        raise_on_status=False,
    )
    return StacApiIO(parameters=parameters, timeout=PATIENCE_SECONDS, max_retries=retry)


@contextmanager
def _asking(location: object) -> Iterator[None]:
    """The libraries' own errors quote whole addresses, tokens included, so none is passed on."""
    from pystac import STACError, STACTypeError
    from pystac_client.exceptions import APIError

    shown = without_secrets(str(location))
    invalid = InputError(
        f"{shown} is no valid STAC. Give an item, a collection of items, a catalogue or an API."
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pystac")
            yield
    except InputError:
        raise
    except APIError as error:
        if isinstance(error.__context__, UnicodeError):  # the address is a raster's, say
            raise invalid from None
        status = getattr(error, "status_code", None)
        cause = (
            f"answered with the HTTP status {status}" if status else "did not answer, or stopped answering"
        )
        raise InputError(f"{shown} {cause}. Check the address and any key, or try again later.") from None
    except OSError as error:
        raise InputError(f"{shown} cannot be read: {error.strerror}. Check the catalogue's links.") from None
    except (ValueError, KeyError, TypeError, AttributeError, NotImplementedError, STACError, STACTypeError):
        raise invalid from None
