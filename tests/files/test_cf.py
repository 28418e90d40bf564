"""The CF conventions tell which variables locate or index the data."""

import pytest

from xcodec.files.cf import Variable, why_exact


def reason(name, attributes):
    return why_exact({name: Variable(("y", "x"), attributes)}).get(name)


@pytest.mark.parametrize(
    ("name", "attributes", "role"),
    [
        ("grid/x", {}, "coordinates"),
        ("v", {"units": "degree_E"}, "coordinates"),
        ("v", {"axis": "Z"}, "coordinates"),
        ("v", {"positive": "down", "units": "m"}, "coordinates"),
        ("v", {"standard_name": "projection_x_coordinate"}, "coordinates"),
        ("XLONG", {}, "coordinates"),
        ("WAVELENGTH", {"units": "nm"}, "coordinates"),
        ("v", {"standard_name": "radiation_frequency"}, "coordinates"),
        ("nav_lat", {"units": "degrees"}, "coordinates"),
        ("v", {"units": "days since 2000-01-01"}, "times"),
        ("v", {"flag_masks": [1, 2]}, "flags"),
        ("v", {"standard_name": "air_temperature status_flag"}, "flags"),
        ("v", {"sample_dimension": "obs"}, "counts"),
        ("v", {"instance_dimension": "station"}, "indices"),
        ("v", {"compress": "lat lon"}, "indices"),
        ("v", {"cf_role": "timeseries_id"}, "identifiers"),
    ],
)
def test_a_variable_tells_its_own_role(name, attributes, role):
    assert role in reason(name, attributes)


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("rlut", {"positive": "up", "units": "W m-2"}),
        ("tas", {"axis": "TYX", "units": "degrees_C"}),
        ("wind_direction", {"units": "degrees"}),
        ("long_wave", {"units": "W m-2"}),
        ("latent", {}),
    ],
)
def test_measurements_that_look_alike_have_no_role(name, attributes):
    assert reason(name, attributes) is None


@pytest.mark.parametrize(
    "link",
    [
        {"coordinates": "other ../grid/v"},
        {"bounds": "v"},
        {"formula_terms": "a: v b:other"},
        {"cell_measures": "a: v"},
        {"grid_mapping": "crs: other v"},
        {"face_node_connectivity": "v"},
        {"PS_var": "v"},
    ],
)
def test_a_variable_gets_its_role_from_one_that_names_it(link):
    variables = {"data/t": Variable((), link), "grid/v": Variable((), {}), "a": Variable((), {})}
    assert list(why_exact(variables)) == ["grid/v"]
