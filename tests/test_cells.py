"""Units, angles, marks and positions in a table's cells."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import problems
from mends import mended, said

import qnetfw
from qnetfw.inputs.units import split_heading

PLANAR = [{"id": "roof", "x_m": 0, "y_m": 0}]
GEOGRAPHIC = [{"id": "roof", "latitude": 50.0, "longitude": 8.0}]


def spec(text, stations=PLANAR, **keys):
    Path("a.csv").write_text(text, "utf-8")
    return {"topology": {"kind": "explicit", "stations": stations, "users": {"file": "a.csv", **keys}}}


def read(variable, *arguments, **keys):
    return qnetfw.solve(spec(*arguments, **keys))[variable].values.tolist()


def followed(given, *keys, choice=0):
    topology = given["topology"]
    return qnetfw.solve(
        {"topology": topology | {"users": mended(topology["users"], said(given), *keys, choice=choice)}}
    )


@pytest.mark.parametrize(
    ("heading", "cell", "variable", "value"),
    [
        ("height_ft", "100", "user_height_m", 30.48),
        ("Height (feet AGL)", "100", "user_height_m", 30.48),
        ("AltitudeFt", "100", "user_height_m", 30.48),
        ("Height [0.1 m]", "100", "user_height_m", 10),
        ("height", "100 ft", "user_height_m", 30.48),
        ("height_ft", "12 m", "user_height_m", 12),
        ("min_fidelity (%)", "85", "min_fidelity", 0.85),
        ("min_fidelity (%)", "0.85", "min_fidelity", 0.85),
        ("min_fidelity", "85%", "min_fidelity", 0.85),
    ],
)
def test_a_unit_in_the_file(heading, cell, variable, value):
    assert read(variable, f"x,y,{heading}\n200,0,{cell}\n") == pytest.approx([value])


def test_a_usual_heading_is_found_in_any_unit_and_another_keeps_its_unit_once_named():
    assert qnetfw.solve(spec("x,y,min_rate_kHz\n200,0,2.5\n"))["min_rate"].item() == 2500
    assert followed(spec("x,y,need_kHz\n200,0,2.5\n"), "columns")["min_rate"].item() == 2500


def test_a_percentage_below_one():
    assert followed(spec("x,y,min_fidelity (%)\n200,0,0.5\n"), "columns")["min_fidelity"].item() == 0.005


def test_a_stated_scale_wins_and_a_stored_spec_reads_alike():
    given = spec("x,y,height_ft\n200,0,100\n", columns={"height_m": {"scale": 1}})
    assert "scale would be 0.3048; but it is 1" in said(given)
    for columns, height in (({"scale": 1}, 100), ({"column": 3}, 30.48)):
        result = qnetfw.solve(spec("x,y,height_ft\n200,0,100\n", columns={"height_m": columns}))
        assert qnetfw.solve(json.loads(result.attrs["spec"]))["user_height_m"].item() == pytest.approx(height)


@pytest.mark.parametrize(
    "template",
    [
        "{d}°{m}'{s:.3f}\"{h}",
        "{h} {d}º {m}′ {s:.3f}″",
        "{sign}{d}:{m:02}:{s:06.3f}",
        "{d} {m} {s:.3f} {h}",
        "{d}-{m:02}-{s:06.3f}{h}",
        "{d}d{m}m{s:.3f}s{h}",
        "{sign}{d}d{m}m{s:.3f}s",
        "{h}{d} {minutes:.5f}",
        "{degrees:.7f}° {h}",
        "{d:0{width}}{m:02}{s:06.3f}{h}",
        "{d:0{width}}{minutes:08.5f}{h}",
    ],
)
def test_degrees_minutes_and_seconds(template):
    def spelt(angle, hemispheres, width):
        d, minutes = divmod(abs(angle) * 60, 60)
        parts = {"d": int(d), "m": int(minutes), "s": minutes % 1 * 60, "minutes": minutes, "degrees": abs(angle)}
        return template.format(h=hemispheres[angle < 0], sign="-" if angle < 0 else "", width=width, **parts)

    points = np.r_[np.random.default_rng(1).uniform((-89, -179), (89, 179), (20, 2)), [(-0.51, -0.011)]].tolist()
    text = "lat;lon\n" + "".join(f"{spelt(north, 'NS', 2)};{spelt(east, 'EW', 3)}\n" for north, east in points)
    result = qnetfw.solve(spec(text, GEOGRAPHIC))
    assert np.column_stack([result["user_latitude"], result["user_longitude"]]) == pytest.approx(
        np.array(points), abs=1e-6
    )


@pytest.mark.parametrize("cell", ["50°61'N", "50°E", "-50°S", "50.5°30'N", "N50°S", "50°O"])
def test_what_is_no_latitude(cell):
    assert "row 2): latitude is" in problems(spec(f"lat;lon\n{cell};8\n", GEOGRAPHIC))


def test_a_heading_that_names_the_west():
    assert read("user_longitude", "lat,Longitude (°W)\n50,8\n", GEOGRAPHIC, columns={"longitude": 2}) == [-8]


@pytest.mark.parametrize(
    "crs",
    ["EPSG:25832", "25832", "ETRS89 / UTM zone 32N", "+proj=utm +zone=32 +ellps=GRS80", "urn:ogc:def:crs:EPSG::25832"],
)
def test_ways_to_name_a_system(crs):
    # The zone's central meridian is 9° E, and 5,538,630.7 m is 0.9996 of the meridian's arc to 50° N.
    result = qnetfw.solve(spec("x (km),y\n500,5538630.7\n", GEOGRAPHIC, crs=crs, columns={"x_m": 1}))
    assert (result["user_longitude"].item(), result["user_latitude"].item()) == pytest.approx((9, 50), abs=1e-6)


def test_a_system_that_does_not_fit():
    assert "no known system" in problems(spec("x,y\n1,2\n", GEOGRAPHIC, crs="foo"))
    assert "is no place in WGS 84" in problems(spec("x,y\n500000,5538630\n", GEOGRAPHIC, crs="EPSG:4326"))
    assert "far outside the area" in said(spec("x,y\n5538630,500000\n", GEOGRAPHIC, crs="EPSG:25832"))
    assert "crs has no effect" in said(spec("lat,lon\n50.001,8\n", GEOGRAPHIC, crs="EPSG:25832"))
    assert followed(spec("x,y\n8,50.0015\n", GEOGRAPHIC), "crs")["user_latitude"].item() == 50.0015


@pytest.mark.parametrize(
    ("stations", "users", "refused"),
    [
        ("-122.33207,47.60621", "-77.43605,37.54072", True),
        ("-0.11,51.53", "-0.12,51.52\n-0.1,51.5", True),
        ("47.6062,-122.3321", "47.6072,-122.3301\n0,0", True),
        ("0,0", "80.5,45.25\n-60,30", False),
        ("100,50", "170,80\n120,20", False),
        ("0,0", "0.5,0\n0,0.5", False),
        ("12.3456,45.6789", "412.3456,45.6789", False),
    ],
)
def test_which_x_and_y_look_like_degrees(stations, users, refused):
    Path("s.csv").write_text(f"X,Y\n{stations}\n")
    assert ("2 problems" in said(spec(f"X,Y\n{users}\n", "s.csv"))) == refused


def test_the_order_of_a_pair():
    given = spec("name;position\nlab;8.0, 50.0015\n", GEOGRAPHIC)
    assert followed(given, "columns")["user_latitude"].item() == 50.0015
    assert read("user_latitude", "name;position\nlab;151.2, -33.9\n", GEOGRAPHIC) == [-33.9]
    both = {"latitude": "Ort", "longitude": "Ort"}
    assert read("user_latitude", "name;Ort\nlab;50,1, 8,2\n", GEOGRAPHIC, columns=both) == [50.1]
    assert 'row 3): position is "here"' in problems(spec("name;position\na;50 8\nb;here\n", GEOGRAPHIC))
    assert "has no positions" in problems(spec("name;location\na;Room 5\n", GEOGRAPHIC))


def test_heights_with_different_zeros():
    stations = [{**PLANAR[0], "height_m": 20}]
    assert "one zero" in said(spec("x,y,altitude\n200,0,60\n", stations))
    assert "one zero" in said(spec("x,y,height\n200,0,1660\n", stations))
    assert "one zero" not in said(spec("x,y,height\n200,0,60\n", stations))
    box = {"type": "Polygon", "coordinates": [[[90, -9], [99, -9], [99, 9], [90, 9]]]}
    Path("b.json").write_text(json.dumps({"features": [{"geometry": box, "properties": {"height": 9}}]}))
    given = spec("x,y,altitude\n200,0,160\n", stations)
    given["topology"]["buildings"] = "b.json"
    assert followed(given, "columns")["user_height_m"].item() == 2


def test_gaps_are_only_values_that_nothing_supplies():
    text = "name,x,y,min_rate,cost\na,200,0,,1\nb,,,5,x\nc,0,200,-999.0,3\nd,0,250,7,4\nEnd of list\n"
    given = spec(text, gaps="skip", missing=[-999])
    assert "left out 4 of 5 rows" in said(given)
    given["topology"] |= {"min_rate": 1, "links": [{"station": "roof", "user": name} for name in "abcd"]}
    result = qnetfw.solve(given)
    assert result["link_user"].values.tolist() == ["a", "c", "d"]
    assert result["min_rate"].values.tolist() == [1, 1, 7]


def test_other_columns_follow_the_selected_rows():
    Path("s.csv").write_text("name,x,y,kind,cost\na,0,0,old,1\nb,,,new,2\nc,0,0,new,30\n")
    given = spec("x,y\n200,0\n", {"file": "s.csv", "where": {"kind": "new"}, "gaps": "skip"})
    assert qnetfw.solve(given | {"strategy": {"costs": {"station": {"column": "cost"}}}})["cost"].item() == 30


def test_where():
    text = "name,x,y,zone\na,200,0,01\nb,0,200,1.0\nc,0,250,2\n"
    assert read("user", text, where={"Zone": 1}) == ["a", "b"]
    assert read("user", text, where={"zone": ["01", "2"]}) == ["a", "c"]
    assert 'where keeps no row. zone has "01", "1.0", "2"' in problems(spec(text, where={"zone": "x"}))
    assert "Did you mean zone?" in problems(spec(text, where={"zones": 1}))


def test_mends_for_columns_and_ids():
    assert followed(spec("x,y,y\n200,0,1\n"), "columns")["user_y_m"].item() == 0
    assert followed(spec("name,x,y\na,200,0\na,0,200\n"), "columns")["user"].values.tolist() == ["u0", "u1"]
    assert followed(spec("x,y,lat,lon\n1,2,50.001,8\n", GEOGRAPHIC), "columns")["user_latitude"].item() == 50.001
    assert followed(spec("x\ty\tmin_rate\n200\t0\t2,500\n"), "decimal", choice=1)["min_rate"].item() == 2500
    assert followed(spec("x,y,min_rate\n200,0,none\n"), "columns")["min_rate"].item() == 0
    assert followed(spec("x,y\n200,0\nEnd\n"), "gaps").sizes["user"] == 1
    assert followed(spec("lat,lon\n50.001,8\n-999,-999\n", GEOGRAPHIC), "missing", "gaps").sizes["user"] == 1
    assert "name them, as in columns" in problems(spec("name,Breite,Länge\na,50,8\n", GEOGRAPHIC))


def test_quotes_keep_what_is_inside_them():
    assert read("user", 'Our "best\nname,x,y\n"12"" , north" ,200,0\n') == ['12" , north']


def test_small_slips_in_a_spec():
    assert "seed: is 3.0; it must be a whole number, written without" in problems({"seed": 3.0})
    assert "json_schema" not in problems({"zzz": 1})


@pytest.mark.parametrize(
    ("heading", "own", "factor"),
    [
        ("Distance (geodesic, km)", "m", 1000),
        ("height_ft_agl", "m", 0.3048),
        ("Height (AGL, ft)", "m", 0.3048),
        ("Height (US survey feet)", "m", 0.3048),
        ("Height in feet AGL", "m", 0.3048),
        ("height_2019_ft", "m", 0.3048),
        ("Height (m above sea level)", "m", 1),
        ("Height of the dam wall", "m", None),
        ("Vis (statute mi)", "km", 1.609344),
        ("Vis (nautical miles)", "km", 1.852),
        ("vis_mi_avg", "km", 1.609344),
        ("vis_m_avg", "km", 0.001),
        ("Vis (decametres)", "km", 0.01),
        ("Vis (hundreds of metres)", "km", 0.1),
        ("Vis (10 m mast)", "km", None),
        ("Vis at 2 m", "km", None),
        ("Vis at 100 m", "km", None),
        ("Rain (mm/10min)", "mm/h", 6),
        ("Rain (tenths of mm)", "mm/h", 0.1),
        ("Rain (in l/m²)", "mm/h", 1),
        ("Rain (in)", "mm/h", 25.4),
        ("Rain_in_Tot", "mm/h", 25.4),
        ("rain_in_mm", "mm/h", 1),
        ("rain_in_last_hour", "mm/h", None),
        ("tp (m)", "mm/h", 1000),
        ("Capacity (10^6 pairs/s)", "pairs/s", 1e6),
        ("Capacity (×10³ pairs/s)", "pairs/s", 1e3),
        ("Latitude (S negative)", "°N", None),
        ("Latitude N/S", "°N", None),
        ("Longitude (negative W)", "°E", None),
        ("Longitude (west positive)", "°E", -1),
        *((heading, "°E", None) for heading in ("Länge (O/W)", "Lon (-W)", "Lon (neg. W)", "Lon (<0 West)")),
        *((heading, "°N", None) for heading in ("lat_s", "Lat (D M S)")),
        *((heading, "km", None) for heading in ("vis_550_nm", "Detroit, MI", "Mile End", "Vis 9 a.m.", "vis_km_sm")),
        ("Visibility km (100 m)", "km", None),
        ("Visibility km (1550 nm)", "km", 1),
        ("visibility_km (from miles)", "km", 1),
        ("Visibility (tens of metres)", "km", 0.01),
        ("Rain mm (8-inch gauge)", "mm/h", 1),
        ("Rain_mm_Min", "mm/h", 1),
        ("rain_mm_per_min", "mm/h", 60),
        ("Rain in total", "mm/h", None),
        *((heading, "pairs/s", None) for heading in ("pairs_min", "Rate (100 MHz)")),
        ("Rate (1000 Hz)", "pairs/s", 1000),
        ("Albuquerque NM", "km", None),
        ("rain_mm_D", "mm/h", None),
        ("a" + "_above_" * 28 + "\nz", "m", None),
    ],
)
def test_the_unit_of_a_heading(heading, own, factor):
    unit = split_heading(heading, own)[1]
    assert (unit and unit.factor) == pytest.approx(factor)


@pytest.mark.parametrize(("unit", "height"), [("ft AGL", 30.48), ("0.1 m", 10)])
def test_a_row_of_units(unit, height):
    assert read("user_height_m", f"x,y,height\nm,m,{unit}\n200,0,100\n") == pytest.approx([height])


@pytest.mark.parametrize(
    "text",
    [
        "LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR,LON_DEG,LON_MIN,LON_SEC,LON_DIR\n50,30,36.0,N,0,15,0,W\n",
        "lat_deg;lat_min;lon_deg;lon_min\n50;30,6;-0;15\n",
        "lat,NS,lon,E/W\n50.51,N,0.25,West\n",
        "lat,lon,EW,lat_min\n50.51,-0.25,W,50\n",
        "name;position\nlab;50,51 -0,25\n",
        "lat,NS,lon,EW\n5030.6,N,15.0,W\n",
        "lat_deg,lat_mins,lon_deg,lon_mins\nN50,30.6',0°,-15\n",
    ],
)
def test_an_angle_in_several_parts(text):
    result = qnetfw.solve(spec(text, GEOGRAPHIC))
    assert (result["user_latitude"].item(), result["user_longitude"].item()) == pytest.approx((50.51, -0.25))


def test_map_coordinates_under_other_names():
    given = spec("Latitude,Longitude\n5538630.7,500000\n", GEOGRAPHIC, crs="EPSG:25832")
    assert followed(given, "columns")["user_latitude"].item() == pytest.approx(50)
    # In Poland's system, x is north by law, and 500,000 m east is the meridian of 19° E.
    given = spec("X,Y\n300000,500000\n", GEOGRAPHIC, crs="EPSG:2180")
    assert followed(given, "columns")["user_longitude"].item() == pytest.approx(19)


def test_a_table_with_y_but_no_x():
    Path("s.csv").write_text("X,Y\n-122.33207,47.60621\n")
    assert "x_m is missing" in problems(spec("name,Y\na,47.60721\n", "s.csv"))


def test_rooms_and_lengths_beside_listed_links():
    Path("l.csv").write_text("station,user,Length (km)\nroof,a,0.2\nroof,b,0.3\n")
    topology = spec("name,location\na,2/14\nb,Attic\n", [{"id": "roof"}])["topology"]
    Path("p.csv").write_text("name,x,y\na,100,0\nb,0,100\n")
    message = said({"topology": topology | {"stations": PLANAR, "users": "p.csv", "links": "l.csv"}})
    result = qnetfw.solve({"topology": topology | {"links": mended("l.csv", message, "columns")}})
    assert result["distance"].values.tolist() == [200, 300]


@pytest.mark.parametrize(
    ("heading", "height"), [("Height feet NAVD88", 30.48), ("Height (m x 10)", 10), ("Height (0.5 m)", 50)]
)
def test_a_unit_that_is_in_doubt_has_a_mend(heading, height):
    given = spec(f"x,y,{heading}\n200,0,100\n", columns={"height_m": 3})
    assert ("cannot convert" in said(given)) == ("(" in heading)
    assert followed(given, "columns")["user_height_m"].item() == pytest.approx(height)


def test_each_row_has_its_own_minutes():
    text = "lat_deg,lat_min,lon_deg,lon_min\n50,30,8,15\nNA,NA,NA,NA\n50.51,,8.26,\n50,-99,8,-99\n"
    assert read("user_latitude", text, GEOGRAPHIC, gaps="skip", missing=[-99]) == [50.5, 50.51]
    assert read("user_latitude", "lat,lon,lat_min,lat_max\n50,8,49.5,50.5\n", GEOGRAPHIC) == [50]
    text = "Lat,Min,Lon,Min\n50,30,8,15\n"
    assert "latitude_minutes = " in said(spec(text, GEOGRAPHIC))
    assert read("user_longitude", text, GEOGRAPHIC, columns={"latitude_minutes": 2, "longitude_minutes": 4}) == [8.25]


def test_a_hemisphere_in_another_language():
    assert followed(spec("lat,lon,lon_dir\n40.4,3.7,O\n", GEOGRAPHIC), "columns")["user_longitude"].item() == -3.7


def test_the_west_of_a_heading_holds_for_minutes_too():
    text = "lat,Longitude (W)\n50,8°15'\n50,8.5\n50,1°E\n"
    assert read("user_longitude", text, GEOGRAPHIC, columns={"longitude": 2}) == [-8.25, -8.5, 1]


def test_heights_that_could_be_in_feet():
    assert "could each be height_m" in problems(spec("x,y,altitude_ft,height_ft\n200,0,900,60\n"))
    given = spec("X,Y,Height\n985000,200000,100\n", GEOGRAPHIC, crs="EPSG:2263")
    assert followed(given, "columns")["user_height_m"].item() == pytest.approx(30.48, abs=1e-3)
