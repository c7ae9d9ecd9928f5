"""What the special values of a field stand for, and which of them lie outside what a product covers."""

import re
from dataclasses import dataclass

from modis_warp.ingest.attributes import NUMBER, Attributes, words

_LEGEND_NAMES = re.compile(r"^(key|legend)$|fill_?values?_?(doc|legend)|^fill_values$")
# The burned-area product gives each code an attribute of its own.
_NAMED_CODES = ("water", "ocean", "land")
_ENTRY = re.compile(rf"(?:^|[,;\n])\s*({NUMBER})(?:\s*-\s*({NUMBER}))?\s*=\s*([^,;\n]*)")
_GAP = re.compile(
    r"cloud(?! obscured water)|fill|missing|night|dark|saturat|no ?(decision|data|retrieval)|hole|bow ?tie"
    r"|fail|unusable|not mapped|glint|shadow|error|bad"
)
_LAND_OR_WATER = re.compile(r"\b(land(mask)?|water|ocean|sea|lakes?|river|desert|barren|not produced)\b")
_OTHER_SURFACE = re.compile(
    r"\b(coast(al|line)?|urban|built|wetlands?|marshlands?|snow|ice|glaciers?|unclassified|antarctica"
    r"|(non|un) ?vegetated|outside)\b"
)
# A flag that mentions land or water, but only to say something else.
_ASIDE = re.compile(r"^(valid|good|no|non|not(?! produced))\b|\b(ice|shallow|turbid|spillover|temperature)\b")


@dataclass(frozen=True)
class Code:
    """A stored value with a name; with a `mask`, a value of those bits."""

    value: float
    text: str
    mask: int | None = None

    @property
    def is_gap(self) -> bool:
        """The quantity exists here, but was not seen."""
        return bool(_GAP.search(words(self.text)))

    @property
    def is_outside(self) -> bool:
        """In a measurement's own legend: the quantity does not exist here."""
        text = words(self.text)
        return not self.is_gap and bool(_LAND_OR_WATER.search(text) or _OTHER_SURFACE.search(text))

    @property
    def is_surface(self) -> bool:
        """Among quality flags, where snow and ice come and go as cloud does: land or water."""
        text = words(self.text)
        return not self.is_gap and bool(_LAND_OR_WATER.search(text)) and not _ASIDE.search(text)


def flag_codes(attributes: Attributes) -> list[Code]:
    """Return what CF's flag attributes list. VIIRS snow and ice products call some of theirs masks."""
    codes = []
    for kind in ("flag", "mask"):
        masks = attributes.numbers(f"{kind}_masks")
        values = attributes.numbers(f"{kind}_values", f"{kind}_masks")
        meanings = attributes.text(f"{kind}_meanings")
        texts = re.split(r"\s*,\s*" if "," in meanings else r"\s+", meanings)
        for at, value in enumerate(values.tolist()):
            text = texts[at] if len(texts) == values.size else ""
            codes.append(Code(value, text, int(masks[at]) if masks.size == values.size else None))
    return codes


def written_legend(
    attributes: Attributes, scale: float, offset: float
) -> tuple[list[Code], tuple[float, float] | None]:
    """Return the codes of a legend such as "0-100=snow, 239=ocean", and its range of measurements if any."""
    codes, measured = [], None
    for name in filter(_LEGEND_NAMES.search, attributes):
        for first, last, text in _ENTRY.findall(attributes.text(name)):
            if last and (scale, offset) == (1, 0) and not Code(0, text).is_gap:
                measured = measured or (float(first), float(last))
            elif not last:
                # The ice temperature products list physical values, which they write with a point.
                value = round((float(first) - offset) / scale) if "." in first else float(first)
                codes.append(Code(value, text.removeprefix("land cover assigned as").strip(' ."')))
    codes += [
        Code(value, name)
        for name in _NAMED_CODES
        for value in attributes.numbers(name)[:1].tolist()
        if value < 0
    ]
    return codes, measured
