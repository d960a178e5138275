"""What the names of variables, dimensions and files are taken to mean, in any letter case."""

import re

from spider_dask.geometry import Geometry, Role

# The names by which coordinates are known, under the word that options use for each.
CURVED_AXES = {
    "r": ("r", "rr", "radius", "radii"),
    "theta": ("theta", "th", "θ", "angle", "azimuth"),
    "phi": ("phi", "φ", "ϕ"),
    "lat": ("lat", "lats", "latitude", "nav_lat", "xlat"),
    "lon": ("lon", "lons", "long", "longitude", "nav_lon", "xlong"),
    "colat": ("colat", "colatitude"),
    "height": ("height", "altitude", "alt"),
    "depth": ("depth",),
}
_DIRECTIONS = {
    Role.RADIUS: ("radial", "up"),
    Role.AZIMUTH: ("azimuthal", "east", "zonal", "lon"),
    Role.LATITUDE: ("north", "meridional"),
    Role.COLATITUDE: ("colat",),
    Role.AXIAL: ("axial",),
}
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")
SEPARATORS = "_-=. "

_SPACE = re.compile(r"([xyz])(\1|s|[-_]?(coor|coords?|coordinates?|grid))?")
_TIME = re.compile(r"t|tt|ts|times?|sim_time|t[-_]?(coor|coords?|coordinates?|grid)")
_TIME_ATTRIBUTE = re.compile(r"t|(current|sim|simulation|solution|physical)?[_ ]?time(_?value)?")
# As in MITgcm, Oceananigans, MicroHH, DALES and PALM.
_CELL_POINTS = re.compile(
    r"([xyz])_?([cfghlmtuvw]|p1|[acf]{3}|faces?|edges?|cent(er|re)s?|cells?|nodes?|half|mid|stag)"
)
_RUN = re.compile(
    r"(run|member|ensemble(_?member)?|ens|reali[sz]ation|traj|sample|case|batch|seed|trial"
    r"|sim|simulation|experiment)s?(_?(id|index|number))?|trajector(y|ies)"
)
_FRAME = re.compile(r"(time_?)?step|frame|snap(shot)?|time|iter(ation)?|dump|out(put)?|cycle")
_DERIVED = re.compile(
    r"(.*\b)?(vorticity|magnitude|divergence|shear|strain|swirl|direction|dcev|lic|q.criterion"
    r"|correlation|uncertainty|peak.ratio|kinetic.energy)(\b.*)?|.*\|.*\||d[uvw]_?/?d[xyzt]"
)


def axis_called(name: str) -> str | None:
    if _TIME.fullmatch(name.lower()):
        return "t"
    return name[0].lower() if _SPACE.fullmatch(name.lower()) else None


def curved_axis_called(name: str) -> str | None:
    """One of CURVED_AXES."""
    return next((axis for axis, names in CURVED_AXES.items() if name.lower() in names), None)


def direction_called(geometry: Geometry, word: str) -> str | None:
    """The slot that a component's label or suffix stands for on a curved grid."""
    word = word.lower()
    slot = geometry.axis_called(curved_axis_called(word) or word)
    if (curved_axis_called(word) or word) in geometry.names:
        return slot
    roles = [role for role, words in _DIRECTIONS.items() if word in words]
    if word in ("theta", "phi", "t", "th", "x") and not geometry.polar:
        roles = [Role.AXIAL if word == "x" else Role.AZIMUTH]
    return geometry.axis(*roles) or None


def axis_of_cells(name: str) -> str | None:
    """The axis of a name for the centres or faces of cells, such as xf, XC or x_face."""
    return name[0].lower() if _CELL_POINTS.fullmatch(name.lower()) else None


def tells_time(attribute: str) -> bool:
    return attribute != "T" and bool(_TIME_ATTRIBUTE.fullmatch(attribute.lower()))


def word_before(start: str) -> str:
    """The word that labels a number, from the start of a name up to that number."""
    return re.split(r"[\W\d_]", start.lower().rstrip(SEPARATORS))[-1]


def is_derived(name: str) -> bool:
    """Whether it is what software computes from a velocity."""
    return bool(_DERIVED.fullmatch(name.lower()))


def is_derivative(name: str, of: str) -> bool:
    """As u_x, u_xx, dudt and du_dx are of u."""
    stem = re.escape(of)
    return bool(re.fullmatch(rf"{stem}_?[xyzt]{{1,4}}|d{stem}[_/]?d[xyzt]|d[xyzt]_?{stem}", name))


def counts_runs(word: str) -> bool:
    return bool(_RUN.fullmatch(word.lower()))


def counts_frames(word: str) -> bool:
    return bool(_FRAME.fullmatch(word.lower()))
