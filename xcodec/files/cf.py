"""Which variables locate or index the data, by the CF conventions and UGRID. Those must stay exact."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from xcodec.runtime.immutable import immutable

COORDINATES = "it holds coordinates"
INDICES = "it holds counts or indices"
# Attributes that name other variables, and what those then are.
LINKS = {
    r"(\w+_)?coordinates|bounds|climatology|edges|nodes|coordinate_interpolation": COORDINATES,
    r"formula_terms|interpolation_parameters|(A|B|P0|PS)_var": "it is a term of a coordinate's formula",
    r"cell_measures": "it holds the cells' measures",
    r"grid_mapping|geometry|mesh": "it describes the grid",
    r"\w+_connectivity|(part_)?node_count|interior_ring|tie_point_mapping|location_index_set": INDICES,
}
# A variable's own attribute, a pattern for its text, and what the variable then is.
MARKS = (
    ("axis", r"[XYZT]", COORDINATES),
    ("_CoordinateAxisType", r".*", COORDINATES),
    ("units", r"degrees?[_ ]?(north|east|N|E)", COORDINATES),
    ("standard_name", r"(grid_)?(latitude|longitude)|\w+_coordinate|model_level_number", COORDINATES),
    ("standard_name", r"(sensor_band_central_)?radiation_(wavelength|wavenumber|frequency)", COORDINATES),
    ("standard_name", r"cell_(area|thickness)|ocean_volume", "it holds the cells' measures"),
    ("standard_name", r"time|forecast_(period|reference_time)", "it holds times"),
    ("units", r".* since .*", "it holds times"),
    ("standard_name", r".*(_flag|_binary_mask)|area_type|region", "its numbers are flags"),
    *((key, r".*", "its numbers are flags") for key in ("flag_values", "flag_masks", "flag_meanings")),
    *((key, r".*", INDICES) for key in ("sample_dimension", "instance_dimension", "compress")),
    ("standard_name", r"realization|.*number_of_observations", INDICES),
    ("cf_role", r".*", "it holds identifiers"),
    ("grid_mapping_name", r".*", "it describes the grid"),
)
# With `positive`, these units mark a vertical coordinate. Fluxes have that attribute too.
VERTICAL = r"[ck]?m|(centi|kilo)?met(er|re)s?|h?Pa|[dm]?bar|mb|millibars?|(sigma_)?level|layer"
# Files that follow no convention give their positions away by name, as in XLAT, nav_lon and lat2d.
POSITIONS = r"(\w+_|[xtuv]|geo)?(lat(itude)?|lon(g|gitude)?)s?(_\w+|2d)?"
# An imaging spectrometer has these for each pixel.
SPECTRAL = r"wave(length|number)s?"
# The names of dimensions along which the samples' size can change greatly.
BANDS = r"n?(bands?|channels?|wavelengths?|wavenumbers?|(\w+_|p)?lev(el)?s?|depth\w?|pressure|isobaric\w*)\d*"


@immutable
class Variable:
    dimensions: Sequence[str]
    attributes: Mapping[str, Any]

    def says(self, key: str, pattern: str) -> bool:
        return key in self.attributes and _matches(pattern, str(self.attributes[key]).strip())


def why_exact(variables: Mapping[str, Variable]) -> dict[str, str]:
    """For each variable that must stay exact, the reason as a clause.

    Names may be paths. A reference to a variable is taken to mean all that share the last part of its path.
    """
    linked = {
        _last(name): reason
        for variable in variables.values()
        for key, names in variable.attributes.items()
        for pattern, reason in LINKS.items()
        if _matches(pattern, key)
        for name in re.sub(r"\w+:|[][,']", " ", str(names)).split()
    }
    reasons = {name: _own_role(_last(name), each) or linked.get(_last(name)) for name, each in variables.items()}
    return {name: reason for name, reason in reasons.items() if reason}


def band_axis(variable: Variable, variables: Mapping[str, Variable], shape: tuple[int, ...]) -> int | None:
    """That of its vertical or spectral dimension, if it has one."""
    if len(shape) < 3 or len(shape) != len(variable.dimensions):
        return None
    for axis, name in enumerate(variable.dimensions):
        scale = variables.get(name)
        vertical = scale and (scale.says("axis", "Z") or scale.says("positive", "up|down"))
        if shape[axis] > 1 and (vertical or re.fullmatch(BANDS, name.rpartition("/")[2], re.IGNORECASE)):
            return axis
    return None


def _own_role(name: str, variable: Variable) -> str | None:
    if (
        name in map(_last, variable.dimensions)
        or _matches(SPECTRAL, name)
        or (variable.says("positive", "up|down") and variable.says("units", VERTICAL))
        or (_matches(POSITIONS, name) and ("units" not in variable.attributes or variable.says("units", "(deg|rad).*")))
    ):
        return COORDINATES
    return next((reason for key, pattern, reason in MARKS if variable.says(key, pattern)), None)


def _matches(pattern: str, text: str) -> bool:
    return re.fullmatch(pattern, text, re.IGNORECASE | re.DOTALL) is not None


def _last(path: str) -> str:
    return path.rpartition("/")[2]
