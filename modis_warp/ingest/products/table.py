"""The known products, a row each. To teach the readers another, add a row, and one to docs/products.md.

`facts.py` says what each column means, and docs/products.md where the facts come from. The first row whose
name matches counts, so a special case stands above the general one.
"""

from dataclasses import replace

from modis_warp.ingest.products import sentinel2
from modis_warp.ingest.products.facts import TOP_OF_ATMOSPHERE, CloudMask, Outside, Packing, Product, Storage

# Snow and cloud may be brighter than a white diffuser. MODIS keeps reflectances up to 1.6.
_REFLECTANCE, _INDEX = (0.0, 1.6), (-1.0, 1.0)
_WATER = "water, or not produced"
_NOT_PRODUCED = "not produced, for a reason other than cloud"
_OFF_SWATH = "beyond the edge of the swath"
_CLOUD = "cloud and its shadow"


def _eos(number: str, sensors: str = "M[OYC]D|VNP|VJ[12]") -> str:
    """The name of a MODIS or VIIRS product, such as MOD13Q1 or MYD04_3K, from its `number`."""
    return rf"(?<![A-Za-z0-9])(?:{sensors})(?:{number})[A-Z0-9]*(?:_[A-Z0-9]{{2}}(?![^\W_]))?"


def _viirs(number: str) -> str:
    return _eos(number, "VNP|VJ[12]")


def _reflectance(
    pattern: str, valid: tuple[int, int], scale: float = 1e-4, offset: float = 0.0, of: str = "surface"
) -> Storage:
    return Storage(pattern, valid, scale, "1", offset, quantity=f"{of} reflectance", possible=_REFLECTANCE)


def _indices(valid: tuple[int, int], legend: str = "") -> tuple[Storage, ...]:
    return tuple(
        Storage(rf"\b{name.lower()}\b", valid, 1e-4, "1", legend=legend, quantity=name, possible=_INDEX)
        for name in ("NDVI", "EVI", "EVI2")
    )


def _unvegetated(fill: int) -> str:
    """The legend of the vegetation products, whose last seven codes say why a cell has no value."""
    surfaces = ("unclassified", "urban", "wetland", "snow and ice", "barren", "water", "fill")
    return ", ".join(f"{code}={text}" for code, text in enumerate(surfaces, fill - 6))


def _numbered(prefix: str, **numbers: int | str) -> dict[str, str]:
    """Bands that are named by a `prefix` and a number, with or without a leading zero."""
    return {rf"\b{prefix}0?(?:{number})\b": common_name for common_name, number in numbers.items()}


# MODIS and VIIRS

_MODIS_BANDS = _numbered("b(?:and ?)?", red=1, nir=2, blue=3, green=4, swir16=6, swir22=7)
_VIIRS_BANDS = _numbered("i", red=1, nir08=2, swir16=3) | _numbered(
    "m", blue=3, green=4, red=5, nir08=7, swir16=10, swir22=11
)
_AEROSOL_DEPTH = Storage(
    r"optical depth (land|0[45])|(corrected|effective|aerosol) optical depth|deep blue combined",
    (-100, 8000),
    1e-3,
    "1",
)
_CODES_OF_TOTALS = {"int16": _unvegetated(32767), "uint16": _unvegetated(65535)}
_SNOW = "0-100=snow, 200=missing, 201=no decision, 211=night, 237=inland water, 239=ocean, 250=cloud"
_STATE_MASKS = tuple(
    CloudMask((f"{state}:0-1=0,3", f"{state}:2=0", f"{state}:10=0"), _CLOUD)
    for state in ("state_1km_1", "state_1km", "state", "StateQA")
)

_ATMOSPHERE = Product(
    "MODIS atmosphere",
    _eos("AT"),
    signature=r"^mod0[4-8]\b",
    packing=Packing.OFFSET_FIRST,
    surface_bits={r"^cloud mask( qa)?( 1)?$": (6, 7)},
)
_MOD09 = Product(
    "MOD09",
    _eos("09"),
    signature=r"sur refl|surface reflectance$|grid .*surface reflectance",
    main_fields=(r"sur refl b\d|surfreflect [im]\d|surface reflectance band",),
    packing=Packing.DIVISOR,
    storage=(_reflectance(r"sur refl b\d+|surfreflect [im]\d+", (-100, 16000)),),
    bands=_MODIS_BANDS,
    cloud_masks=_STATE_MASKS,
    outside=(
        Outside(("state_1km_1:3-5=6,7", "state_500m:3-5=6,7", "state_250m:3-5=6,7"), "ocean", "sur refl"),
    ),
    surface_bits={r"\bstate ?(1km|500m|250m|qa)": (3, 5)},
)
_MOD11 = Product(
    "MOD11",
    _eos("11"),
    signature=r"lst (day|night) (1km|6km|cmg)|grid .*lst|swath lst|\bemis 3[12]",
    main_fields=(r"^lst( day| 1km|$)", r"^lst night"),
    packing=Packing.OFFSET_LAST,
    storage=(
        Storage(r"\blst( day| night)?\b", (7500, 65535), 0.02, "K", quantity="land surface temperature"),
        Storage(r"\bemis \d\d", (1, 255), 0.002, "1", offset=0.49),
    ),
    cloud_masks=(
        CloudMask(("QC_Night:6-7=0,1",), "errors above 2 K", of=r"lst night"),
        CloudMask(("QC_Day:6-7=0,1",), "errors above 2 K", of=r"lst day"),
    ),
    outside=(
        Outside(("QC_Night:0-1=3",), _NOT_PRODUCED, of=r"night", cloudy=("QC_Night:0-1=2",)),
        Outside(("QC_Day:0-1=3", "QC:0-1=3"), _NOT_PRODUCED, cloudy=("QC_Day:0-1=2", "QC:0-1=2")),
    ),
)
_MOD13 = Product(
    "MOD13",
    _eos("13"),
    signature=r"\b(16 days|monthly) (ndvi|evi|\w+ reflectance)|grid .* vi\b",
    main_fields=(r"ndvi$", r"evi2?$"),
    packing=Packing.DIVISOR,
    storage=(*_indices((-2000, 10000)), _reflectance(r"\w+ reflectance|sur refl b\d", (0, 10000))),
    bands={r"\bmir\b": "swir22"} | _numbered("sur refl b", red=1, nir=2, blue=3, swir22=7),
    cloud_masks=(
        *(
            CloudMask((f"{name}=0,1",), "cloud and snow")
            for name in ("pixel_reliability", "SummaryQA", "Rely")
        ),
        *(CloudMask((f"{name}:0-1=0,1",), "cloud") for name in ("VI_Quality", "DetailedQA", "VI_QA")),
    ),
    outside=(
        Outside(("pixel reliability=-1",), _WATER, of=r"cmg"),
        Outside(("VI Quality:11-13=0,3,5,6,7", "pixel reliability=-1,-4,255"), _WATER),
    ),
    surface_bits={r"vi quality|detailedqa|\bvi qa\b": (11, 13)},
)
_MOD15 = Product(
    "MOD15",
    _eos("15"),
    signature=r"\b(lai|fpar)(stddev)? (500m|1km)",
    main_fields=(r"^lai( 500m| 1km)?$", r"^fpar( 500m| 1km)?$"),
    storage=(
        Storage(r"\blai\b", (0, 100), 0.1, "m^2/m^2", legend=_unvegetated(255), quantity="leaf area index"),
        Storage(r"\bfpar\b", (0, 100), 0.01, "1", legend=_unvegetated(255), quantity="FPAR"),
    ),
    legends=dict.fromkeys(("int8", "uint8", "int16", "uint16"), _unvegetated(255)),
    cloud_masks=(CloudMask(("FparLai_QC:0=0", "FparLai_QC:3-4=0,3"), "cloud and the back-up algorithm"),),
    surface_bits={r"fparextra qc": (0, 1)},
)
_ET = Storage(r"\bp?et (500m|1km)|^p?et$", (-32767, 32700), 0.1, "kg/m^2", legend=_unvegetated(32767))
_PRODUCTION = replace(
    _ET, pattern=r"\b(gpp|npp|psnnet)\b", valid=(-30000, 32700), scale=1e-4, units="kg C/m^2"
)


def _signed_or_not(total: Storage) -> tuple[Storage, Storage]:
    """The annual totals are unsigned, which moves their range and their codes."""
    return replace(total, only_for="uint16", valid=(0, 65500), legend=_unvegetated(65535)), total


_MOD16 = Product(
    "MOD16",
    _eos("16"),
    signature=r"\bp?(et|le) (500m|1km)",
    main_fields=(r"^et( |$)",),
    storage=_signed_or_not(_ET),
    legends=_CODES_OF_TOTALS,
)
_MOD43 = Product(
    "MCD43",
    _eos("43"),
    signature=r"albedo [bw]sa|nadir reflectance|brdf albedo",
    main_fields=(r"albedo wsa shortwave", r"nadir reflectance", r"albedo [bw]sa", r"albedo parameters"),
    storage=(
        Storage(r"albedo [bw]sa|albedo parameters", (0, 32766), 1e-3, "1"),
        _reflectance(r"nadir reflectance", (0, 32766), of="nadir"),
    ),
    bands=_MODIS_BANDS | _VIIRS_BANDS,
    days_into_period=8,
)

_MODIS_AND_VIIRS = (
    Product(
        "MOD02",
        _eos("02"),
        storage=(
            Storage(
                r"\bev \d",
                (0, 32767),
                1,
                "1",
                remark="it holds Level-1B's scaled integers, not radiances. Open the HDF4 granule to "
                "calibrate them.",
            ),
        ),
    ),
    replace(
        _ATMOSPHERE,
        title="MOD04",
        named=_eos("04"),
        signature=r"optical depth land|corrected optical depth|deep blue aerosol|dark target deep blue",
        main_fields=(r"^optical depth land and ocean", r"dark target deep blue combined$", r"optical depth"),
        storage=(_AEROSOL_DEPTH,),
        outside=(
            Outside(("Land_sea_Flag=0",), "sea", of=r"^(?!.*ocean).* land\b"),
            Outside(("Land_sea_Flag=1",), "land", of=r"^(?!.*land).* ocean\b"),
        ),
    ),
    _ATMOSPHERE,
    replace(
        _ATMOSPHERE,
        title="MOD05",
        named=_eos("05"),
        main_fields=(r"water vapor near infrared$", r"water vapor infrared$"),
        storage=(Storage(r"water vapor (near )?infrared", (0, 20000), 1e-3, "cm"),),
    ),
    replace(
        _ATMOSPHERE,
        title="MOD06",
        named=_eos("06"),
        main_fields=(r"^cloud top temperature$", r"^cloud top temperature", r"^cloud optical thickness$"),
    ),
    replace(_ATMOSPHERE, title="MOD07", named=_eos("07"), main_fields=(r"^water vapor$", r"^total ozone$")),
    replace(
        _ATMOSPHERE,
        title="MOD08",
        named=_eos("08"),
        main_fields=(r"^aerosol optical depth land ocean mean", r"dark target deep blue combined mean"),
    ),
    replace(
        _MOD09,
        title="VNP09",
        named=_viirs("09"),
        signature=r"surfreflect",
        bands=_VIIRS_BANDS,
        cloud_masks=(
            CloudMask(("QF1_1:2-3=0,1", "QF2_1:3=0"), _CLOUD),
            CloudMask(("QF1:2-3=0,1", "QF2:3=0"), _CLOUD),
            *_STATE_MASKS,
        ),
        surface_bits={r"\bqf2\b": (0, 2), **_MOD09.surface_bits},
    ),
    _MOD09,
    Product(
        "MOD10",
        _eos("10"),
        signature=r"ndsi snow cover|snow albedo daily|cmg snow cover",
        main_fields=(r"ndsi snow cover$", r"cmg snow cover$|snow cover monthly cmg", r"maximum snow extent"),
        storage=(Storage(r"ndsi snow cover", (0, 100), 1, "1", legend=_SNOW),),
    ),
    _MOD11,
    Product("MCD12", _eos("12"), main_fields=(r"^(lc|majority land cover) type ?1$", r"^greenup$")),
    replace(
        _MOD13,
        title="VNP13",
        named=_viirs("13"),
        signature="",
        storage=(
            *_indices((-10000, 10000), "-15000=water, -13000=missing"),
            _reflectance(r"\w+ reflectance", (0, 10000)),
        ),
        bands={r"\bswir2 reflectance": "swir16", r"\bswir3 reflectance": "swir22", r"\bswir1\b": ""},
        cloud_masks=(CloudMask(("pixel_reliability=0,1,2,3",), "cloud, shadow, snow and poor cells"),),
        outside=(Outside(("VI Quality:11-13=2,3,7", "pixel reliability=-4"), "water"),),
    ),
    _MOD13,
    Product("MOD14", _eos("14"), main_fields=(r"fire ?mask",)),
    replace(
        _MOD15,
        title="VNP15",
        named=_viirs("15"),
        signature="",
        cloud_masks=(
            CloudMask(("FparLai_QC:0-2=0,1", "FparExtra_QC:0-1=0,1"), "cloud and the back-up algorithm"),
            CloudMask(("FparLai_QC:0-2=0,1",), "the back-up algorithm"),
            CloudMask(("FparExtra_QC:0-1=0,1",), "cloud"),
        ),
        surface_bits={},
    ),
    _MOD15,
    replace(
        _MOD16, title="MOD16 before gap filling", named=_eos("16A2(?!GF)"), signature="", also_cloud=32765
    ),
    _MOD16,
    Product(
        "MOD17",
        _eos("17"),
        signature=r"\b(gpp|npp|psnnet) (500m|1km)",
        main_fields=(r"^gpp( 500m| 1km)?$", r"^npp( 500m| 1km)?$"),
        storage=_signed_or_not(_PRODUCTION),
        legends=_CODES_OF_TOTALS,
    ),
    Product("MCD18", _eos("18"), main_fields=(r"^(dsr|par)$", r"^gmt \d+ (dsr|par)$")),
    Product(
        "MCD19",
        _eos("19"),
        signature=r"optical depth 0(47|55)",
        main_fields=(r"optical depth 055", r"^aod 055", r"^sur refl"),
        storage=(_AEROSOL_DEPTH,),
        cloud_masks=(CloudMask(("AOD_QA:8-11=0",), "all but the best quality", of=r"optical depth"),),
        surface_bits={r"aod qa": (3, 4)},
    ),
    # Its codes for accuracy run the other way from MOD11's, and only its daily files have them in these bits.
    replace(
        _MOD11,
        title="MOD21",
        named=_eos("21"),
        signature="",
        cloud_masks=(CloudMask(("QC:14-15=1,2,3",), "errors above 2 K", of=r"\blst\b(?! day| night)"),),
    ),
    Product("MOD29", _eos("29"), main_fields=(r"ice surface temperature", r"sea ice")),
    Product("VNP30", _eos("30"), main_fields=(r"^ist$", r"^ist mean$")),
    Product("MOD35", _eos("35"), main_fields=(r"^cloud mask$",), surface_bits=_ATMOSPHERE.surface_bits),
    _MOD43,
    Product(
        "MOD44",
        _eos("44"),
        signature=r"percent (non)?(tree|vegetated)",
        main_fields=(r"percent tree cover$", r"^water mask$"),
        storage=(
            Storage(r"percent (non)?(tree|vegetated)", (0, 100), 1, "percent", legend="200=water, 253=fill"),
        ),
    ),
    Product(
        "VNP46",
        _eos("46"),
        signature=r"\bdnb (brdf|at sensor)",
        main_fields=(
            r"^dnb brdf corrected ntl",
            r"^dnb at sensor radiance",
            r"allangle composite snow free$",
        ),
        storage=(Storage(r"dnb (brdf corrected ntl|at sensor radiance)", (0, 65534), 0.1, "nW/(cm^2 sr)"),),
        cloud_masks=(CloudMask(("Mandatory_Quality_Flag=0,1",), "poor cells", of=r"^(?!gap).*ntl"),),
        outside=(Outside(("QF_Cloud_Mask:1-3=2,3,7",), _WATER, of=r"ntl"),),
        surface_bits={r"qf cloud mask": (1, 3)},
    ),
    Product("MCD64", _eos("64"), main_fields=(r"^burn date$",)),
    Product("MODIS or VIIRS", _eos(r"\d\d")),
)

# Sentinel-2, Landsat and HLS

_MSI_BAND = r"\bb(0?[1-9]|8a|1[012])\b"
_MSI = replace(_reflectance(_MSI_BAND, (1, 65534)), offset_of=sentinel2.stored_offset)
_MSI_BANDS = _numbered(
    "b",
    coastal=1,
    blue=2,
    green=3,
    red=4,
    rededge="5|6|7",
    nir=8,
    nir08="8a",
    nir09=9,
    cirrus=10,
    swir16=11,
    swir22=12,
)
_OLI_BANDS = _numbered(
    "b(?:and ?)?",
    coastal=1,
    blue=2,
    green=3,
    red=4,
    nir08=5,
    swir16=6,
    swir22=7,
    pan=8,
    cirrus=9,
    lwir11=10,
    lwir12=11,
)
_BELOW_NIR = ("B01", "B02", "B03", "B04", "B05", "B06", "B07")
_TILE = r"T\d\d[A-Z]{3}_\d{8}T\d{6}_"

# A file that is merely named for the satellite has its bands, but who knows on what scale.
_SENTINEL2 = Product(
    "Sentinel-2",
    r"(?i)(?<![a-z\d])(?:s2[a-d]?|sentinel.?2[a-d]?)(?![a-z\d])",
    signature=r"^b(8a|08)$",
    bands=_MSI_BANDS,
    cloud_masks=(CloudMask(("SCL=4,5,6",), "all but vegetation, bare ground and water"),),
    eos=False,
)
_HLS_L30 = Product(
    "HLS L30",
    r"HLS[._]?L30",
    storage=(_reflectance(r"\bb0[1-9]\b", (-9998, 32767)),),
    bands=_OLI_BANDS,
    cloud_masks=(CloudMask(("Fmask:1-3=0",), "cloud, its edge and its shadow"),),
    outside=(Outside(("Fmask=255",), _OFF_SWATH),),
    surface_bits={r"\bfmask": (5, 5)},
    eos=False,
)
_LANDSAT_7 = Product(
    "Landsat 4, 5 or 7",
    r"(?<![A-Za-z\d])(?:L[TE]0[457]|(?i:landsat)[-_ ]?[457](?!\d))",
    storage=(
        _reflectance(r"\bsr b\d\b", (1, 65535), 2.75e-5, -0.2),
        Storage(r"\bst b\d+\b", (1, 65535), 0.00341802, "K", 149.0, quantity="surface temperature"),
        _reflectance(r"\bsr band\d\b", (-9998, 32767)),  # Collection 1
    ),
    bands=_numbered("b(?:and ?)?", blue=1, green=2, red=3, nir=4, swir16=5, lwir=6, swir22=7, pan=8),
    cloud_masks=(CloudMask(("QA_PIXEL:0-4=0",), "cloud, its edge, cirrus and shadow"),),
    surface_bits={r"qa pixel": (7, 7)},
    eos=False,
)

_OPTICAL = (
    _HLS_L30,
    # Its narrow near infrared is the one that matches Landsat's.
    replace(
        _HLS_L30,
        title="HLS S30",
        named=r"HLS[._]?S30",
        storage=(_reflectance(_MSI_BAND, (-9998, 32767)),),
        bands=_numbered("b", nir08="8a") | _MSI_BANDS,
    ),
    # Landsat 7's fill flag also marks its stripes, which are gaps, so only here does it mark the outside.
    replace(
        _LANDSAT_7,
        title="Landsat 8 or 9",
        named=r"(?<![A-Za-z\d])(?:L[COT]0[89]|(?i:landsat)[-_ ]?[89](?!\d))",
        bands=_OLI_BANDS,
        outside=(Outside(("QA_PIXEL:0=1",), _OFF_SWATH),),
    ),
    _LANDSAT_7,
    replace(
        _SENTINEL2,
        title="Sentinel-2 Level-2A",
        named=rf"S2[A-D]_MSIL2A_\d{{8}}T\d{{6}}_N\d{{4}}|{_TILE}[A-Z\d]{{3}}_[126]0m",
        signature="",
        storage=(_MSI,),
        outside=(Outside(("SCL=0",), _OFF_SWATH),),
    ),
    replace(
        _SENTINEL2,
        title="Sentinel-2 Level-1C",
        named=rf"S2[A-D]_MSIL1C_\d{{8}}T\d{{6}}_N\d{{4}}|{_TILE}B(?:\d\d|8A)\.jp2",
        signature="",
        storage=(replace(_MSI, quantity=TOP_OF_ATMOSPHERE),),
        cloud_masks=(),
    ),
    replace(
        _SENTINEL2,
        title="Sentinel-2 from sen2r",
        named=r"S2[A-D]2A_\d{8}_\d{3}_",
        signature="",
        storage=(replace(_MSI, offset_of=sentinel2.offset_after_sen2r), *_indices((-10000, 10000))),
        band_orders={
            r"_BOA_10\.": (*_BELOW_NIR, "B08", "B09", "B11", "B12"),
            r"_BOA_[26]0\.": (*_BELOW_NIR, "B8A", "B09", "B11", "B12"),
        },
    ),
    _SENTINEL2,
)

PRODUCTS = (*_MODIS_AND_VIIRS, *_OPTICAL)

# The main fields of other makers' products, which are known by these names alone.
WELL_KNOWN_FIELDS = (
    r"^(analysed sst|sea surface temperature|sst4?)$",
    r"^(chlor a|chl)$",
    r"^cdr seaice conc( monthly)?$",
    r"^wind speed$",
    r"^aerosol optical thickness 550 land ocean best estimate$",
    r"^(optical depth land and ocean|aod|aod550)$",
    r"^(lst|ndvi|lai)$",
)
