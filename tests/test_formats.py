"""Every format gives the same sites and footprints, and none can be made to read more than its limits."""

import datetime
import gzip
import io
import json
import sqlite3
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import shapely
from helpers import problems
from mends import mended, said
from pyproj import Transformer

import qnetfw
from qnetfw import limits

SITES = [("Süd", 8.0, 50.0015, 2500.5), ("007", 8.002, 50.001, 3000)]
CSV = "name,lon,lat,min_rate\n" + "".join(",".join(map(str, site)) + "\n" for site in SITES)
TO_UTM = Transformer.from_crs("EPSG:4326", "EPSG:25832", always_xy=True).transform


def spec(users, **topology):
    stations = [{"id": "roof", "latitude": 50.0, "longitude": 8.0, "capacity": 1e6}]
    return {"topology": {"kind": "explicit", "stations": stations, "users": users, "min_fidelity": 0.8, **topology}}


def assert_sites(users):
    result = qnetfw.solve(spec(users))
    assert result["user"].values.tolist() == [site[0] for site in SITES]
    read = np.column_stack([result[name] for name in ("user_longitude", "user_latitude", "min_rate")])
    assert read == pytest.approx(np.array([site[1:] for site in SITES]), abs=1e-7)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def write_layer(path, shapes, fields, crs="EPSG:4326", **options):
    columns = [np.array(values, object if isinstance(values[0], str) else float) for values in fields.values()]
    kind = shapes[0].geom_type + (" Z" if shapes[0].has_z else "")
    pyogrio.raw.write(path, shapely.to_wkb(shapes), columns, list(fields), geometry_type=kind, crs=crs, **options)


def write_sites(path, **options):
    points = [shapely.Point(TO_UTM(east, north)) for _, east, north, _ in SITES]
    write_layer(
        path, points, {"name": [s[0] for s in SITES], "min_rate": [s[3] for s in SITES]}, "EPSG:25832", **options
    )


def each(template):
    return [template.format(name=n, x=x, y=y, rate=rate, utm=TO_UTM(x, y)) for n, x, y, rate in SITES]


def one_cell(heading, template):
    return f"name;{heading};min_rate\n" + "\n".join(each("{name};" + template + ";{rate}"))


PLACEMARKS = "".join(
    each(
        '<Placemark id="p"><name>{name}</name><ExtendedData><Data name="min_rate"><value>{rate}</value></Data>'
        "</ExtendedData><gx:balloon/><Point><coordinates>\n {x}, {y},0 </coordinates></Point></Placemark>"
    )
)
KML = (
    f'<?xml version="1.0"?>\n<kml xmlns="x"><Document><Folder><name>Users</name>{PLACEMARKS}</Folder></Document></kml>'
)
WAYPOINTS = each(
    '<wpt lat="{y}" lon="{x}"><name>{name}</name><extensions><min_rate>{rate}</min_rate></extensions></wpt>'
)
RECORDS = [{"name": name, "lon": x, "lat": y, "min_rate": rate} for name, x, y, rate in SITES]
ESRI = [
    {"attributes": {"name": n, "min_rate": r}, "geometry": dict(zip("xy", TO_UTM(x, y), strict=True))}
    for n, x, y, r in SITES
]
FILES = {
    "users.csv.gz": gzip.compress(CSV.encode()),
    "users.zip": zipped({"README.txt": "Sites", "data/users.csv": CSV, "__MACOSX/._users.csv": "\0"}),
    "users.txt": CSV.replace(",", "   "),
    "users.kml": KML,
    "latin.kml": KML.replace('"1.0"', '"1.0" encoding="ISO-8859-1"').encode("latin-1"),
    "wide.kml": KML.encode("utf-16"),
    "users.kmz": zipped({"files/other.kml": "<kml/>", "doc.kml": KML}),
    "download": KML,
    "users.gpx": f"<gpx>{''.join(WAYPOINTS)}<trk><trkseg><trkpt lat='1' lon='1'/></trkseg></trk></gpx>",
    "records.json": json.dumps(RECORDS),
    "nested.json": json.dumps({"ttl": 1, "data": {"stations": RECORDS, "regions": [{"code": 1}]}}),
    "rows.json": json.dumps([list(RECORDS[0]), *SITES]),
    "columns.json": json.dumps({key: [record[key] for record in RECORDS] for key in RECORDS[0]}),
    "esri.json": json.dumps({"spatialReference": {"wkid": 25832}, "fields": [{"name": "a"}], "features": ESRI}),
    "wkt.csv": one_cell("WKT", "POINT({x} {y})"),
    "ewkt.csv": one_cell("geom", '"SRID=25832;POINT({utm[0]} {utm[1]})"'),
    "pair.csv": one_cell("Location", '"1 High Street\n({y}, {x})"'),
    "ordered.csv": one_cell("LngLat", "{x} {y}"),
    "hemispheres.csv": one_cell("GPS", "{x}°E {y}°N"),
    "geojson.csv": one_cell("geo_shape", '{{"type": "Point", "coordinates": [{x}, {y}]}}'),
    "wkb.csv": "name,min_rate,the_geom\n" + "".join(f"{n},{r},{shapely.Point(x, y).wkb_hex}\n" for n, x, y, r in SITES),
    "twice.csv": CSV.replace("\n007", "\nname,lon,lat,min_rate\n007"),
    "no-ids.csv": "id," + CSV.replace("\n", "\n,"),
    "units.csv": CSV.replace("rate\n", "rate\n,degrees_east,degrees_north,pairs/s\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_format_gives_the_sites(name):
    Path(name).write_bytes(FILES[name] if isinstance(FILES[name], bytes) else FILES[name].encode())
    assert_sites(name)


def test_a_shapefile_whole_zipped_and_in_part():
    write_sites("users.shp")
    assert_sites("users.shp")
    assert set(json.loads(qnetfw.solve(spec("users.shp")).attrs["spec"])["input_sha256"]) >= {"users.dbf", "users.prj"}
    Path("users.cpg").unlink()
    parts = {f"folder/{path.name}": path.read_bytes() for path in Path().glob("users.*")}
    Path("all.zip").write_bytes(zipped(parts))
    assert_sites("all.zip")
    assert "Name the part that ends in .shp" in problems(spec("users.dbf"))
    Path("users.prj").unlink()
    assert "mixed kinds of position" in problems(spec("users.shp"))
    assert_sites({"file": "users.shp", "crs": "EPSG:25832"})
    Path("users.dbf").unlink()
    assert "needs its .dbf beside it" in problems(spec("users.shp"))


def test_a_geopackage_with_several_layers_and_a_view():
    write_sites("city.gpkg", layer="users")
    assert_sites("city.gpkg")
    write_layer("city.gpkg", [shapely.Point(1, 1)], {"name": ["other"]}, layer="wells")
    assert_sites(mended("city.gpkg", problems(spec("city.gpkg")), "sheet"))
    with sqlite3.connect("city.gpkg") as database:
        database.execute(
            "CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n) SELECT i FROM n"
        )
        database.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('endless', 'features')")
    database.close()
    assert 'has no layer "endless"' in problems(spec({"file": "city.gpkg", "sheet": "endless"}))


@pytest.mark.parametrize("name", ["wall.shp", "wall.gpkg", "wall.kml", "wall.kmz", "wall.geojson.gz"])
def test_footprints_in_each_map_format(name):
    wall = shapely.box(7.999, 50.0005, 8.0005, 50.0006)
    corners = " ".join(f"{x},{y},12" for x, y in wall.exterior.coords)
    kml = (
        "<kml><Placemark><Polygon><altitudeMode>relativeToGround</altitudeMode><outerBoundaryIs><LinearRing>"
        f"<coordinates>{corners}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></kml>"
    )
    feature = {"type": "Feature", "geometry": wall.__geo_interface__, "properties": {"height": 12}}
    packed = {"wall.kml": kml.encode(), "wall.kmz": zipped({"doc.kml": kml})}
    if data := (packed | {"wall.geojson.gz": gzip.compress(json.dumps(feature).encode())}).get(name):
        Path(name).write_bytes(data)
    else:
        write_layer(name, [shapely.transform(wall, TO_UTM, interleaved=False)], {"height": [12]}, "EPSG:25832")
    users = [{"id": "lab", "latitude": 50.0015, "longitude": 8.0}]
    assert qnetfw.solve(spec(users, buildings=name, mast_m=15))["clearance"].item() == pytest.approx(3, abs=1e-3)


def test_a_footprints_height_in_feet():
    write_layer("wall.gpkg", [shapely.box(7.999, 50.0005, 8.0005, 50.0006)], {"roof_ft": [40]})
    buildings = {"file": "wall.gpkg", "columns": {"height_m": "roof_ft"}}
    result = qnetfw.solve(spec([{"latitude": 50.0015, "longitude": 8.0}], buildings=buildings, mast_m=15))
    assert result["clearance"].item() == pytest.approx(15 - 12.192, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_polygon_stands_inside_itself(seed):
    rng = np.random.default_rng(seed)
    rings = [shapely.Point(8 + x, 50 + y).buffer(2e-4).exterior.buffer(2e-5) for x, y in rng.random((6, 2)) / 200]
    shapes = [shapely.MultiPolygon([shapely.box(9, 51, 9.000001, 51.000001), ring]) for ring in rings]
    features = [{"geometry": shape.__geo_interface__} for shape in shapes]
    Path("a.geojson").write_text(json.dumps({"features": features}))
    Path("a.csv").write_text("name;wkt\n" + "".join(f"{i};{shape.wkt}\n" for i, shape in enumerate(shapes)))
    for name in ("a.geojson", "a.csv"):
        result = qnetfw.solve(spec(name))
        assert shapely.contains_xy(rings, result["user_longitude"].values, result["user_latitude"].values).all()


def test_a_placemarks_folder_height_and_path():
    path = "<Placemark><LineString><coordinates>8,50 9,51</coordinates></LineString></Placemark>"
    Path("a.kml").write_text(KML.replace("</Document>", f"{path}</Document>"), "utf-8")
    assert_sites(mended("a.kml", problems(spec("a.kml")), "gaps"))
    assert_sites({"file": "a.kml", "where": {"folder": "Users"}})
    Path("a.kml").write_text(KML.replace(",0 ", ",30 "), "utf-8")
    assert "user_height_m" not in qnetfw.solve(spec("a.kml"))
    Path("a.kml").write_text(
        KML.replace(",0 ", ",30 ").replace("<Point>", "<Point><altitudeMode>absolute</altitudeMode>"), "utf-8"
    )
    assert qnetfw.solve(spec("a.kml"))["user_height_m"].values.tolist() == [30, 30]


def test_several_files_in_a_zip_and_several_sheets():
    Path("a.zip").write_bytes(zipped({"users.csv": CSV, "wells.csv": "name\nx"}))
    assert_sites(mended("a.zip", problems(spec("a.zip")), "sheet"))
    Path("a.json").write_text(json.dumps({"now": RECORDS, "before": RECORDS[:1]}))
    assert_sites(mended("a.json", problems(spec("a.json")), "sheet"))


def edited_workbook(rows, *changes):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    Path("a.xlsx").write_bytes(zipped(parts))
    return "a.xlsx"


def test_workbooks_as_programs_write_them():
    rows = [list(RECORDS[0]), *SITES]
    strict = [
        ("schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main"),
        (
            "schemas.openxmlformats.org/officeDocument/2006/relationships",
            "purl.oclc.org/ooxml/officeDocument/relationships",
        ),
    ]
    assert_sites(edited_workbook(rows, *strict))
    assert_sites(edited_workbook(rows, ("Süd", "Süd_x000D_")))
    assert 'min_rate is "#DIV/0!"' in problems(spec(edited_workbook([*rows, ["c", 8, 50, "#DIV/0!"]])))
    assert 'id is "=A2"' in problems(spec(edited_workbook([*rows, ["=A2", 8, 50, 1]])))
    assert "it must be a finite" in problems(spec(edited_workbook([*rows, ["c", 8, 50, datetime.date(2020, 1, 1)]])))
    stale = edited_workbook([*rows[:2], [*SITES[1][:3], "=3*1000"]], ("</f><v />", "</f><v>3000</v>"))
    assert_sites(stale)
    assert "may be out of date" in said(spec(stale))
    assert "spans more than the limit" in problems(spec(edited_workbook(rows, ('r="D3"', 'r="XFD1048576"'))))


BOMB = '<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY secret SYSTEM "secret.txt">]>'


def test_xml_has_no_entities_or_links():
    Path("secret.txt").write_text("secret")
    Path("a.kml").write_text(BOMB + KML.partition("\n")[2].replace("Süd", "&secret;"), "utf-8")
    Path("a.gpx").write_text(BOMB.replace("kml", "gpx") + "<gpx/>")
    for name in ("a.kml", "a.gpx", edited_workbook([["name"]], ("<worksheet", BOMB.partition("?>")[2] + "<worksheet"))):
        assert "has a DOCTYPE" in problems(spec(name))
    Path("a.kml").write_text("<kml><NetworkLink><Link><href>secret.txt</href></Link></NetworkLink></kml>")
    assert "does not follow" in problems(spec("a.kml"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"PAR1\x15\x04", "a Parquet file"),
        (b"%PDF-1.7", "a PDF document"),
        (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel file"),
        (b"\x89HDF\r\n", "a netCDF or HDF5 file"),
        (zipped({"mimetype": "", "content.xml": ""}), "an OpenDocument file"),
        (b"\n<!DOCTYPE html><html>", "a web page"),
        (b'<?xml version="1.0"?><!-- a --><osm/>', "OpenStreetMap XML"),
        (b'<?xml version="1.0"?><OGRVRTDataSource/>', "XML other than KML or GPX"),
        (b'{"type": "Topology"}', "TopoJSON"),
        (gzip.compress(CSV.encode())[:-20], "damaged or cut short"),
        (gzip.compress(gzip.compress(gzip.compress(b"name"))), "packed more than 2 times"),
        (b'[{"name": "a"},\n]', "Remove the trailing comma on line 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(data, words):
    Path("users.csv").write_bytes(data)
    assert words in problems(spec("users.csv"))


def test_limits_hold_after_unpacking(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 2**21)
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 2**20)
    long, longer = " " * (2**20 + 1), " " * 2**21
    for name, data in {
        "a.csv.gz": gzip.compress((CSV + longer).encode()),
        "a.gz": gzip.compress((json.dumps(RECORDS) + long).encode()),
        "a.zip": zipped({"a.csv": CSV + longer}),
        "a.kmz": zipped({"doc.kml": KML + long}),
    }.items():
        Path(name).write_bytes(data)
        assert " limit of " in problems(spec(name))
    assert "unpacks to more" in problems(spec(edited_workbook([["name"]], ("<sheetData>", long + "<sheetData>"))))


@pytest.mark.parametrize("seed", range(20))
def test_the_row_limit_is_exact(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rows = [f'"a{rng.choice(["", chr(10), chr(10) * 2])}{i}",8,50.001' for i in range(12)]
    rows += rng.choice(["", ",,", '"",,', " "], 9).tolist()
    Path("a.csv").write_text("Title\nname,lon,lat\n" + "\n".join(rng.permutation(rows)) + rng.choice(["", "\n"]))
    monkeypatch.setattr(limits, "MAX_SITES", 12)
    assert qnetfw.solve(spec("a.csv")).sizes["user"] == 12
    monkeypatch.setattr(limits, "MAX_SITES", 11)
    monkeypatch.setattr("qnetfw.inputs.tables.collecting._batches", None)  # No row may be split into cells.
    assert "more rows than the limit of 11" in problems(spec("a.csv"))


def test_a_building_whose_parts_differ_in_height():
    def part(box, height):
        corners = " ".join(f"{x},{y},{height}" for x, y in shapely.box(*box).exterior.coords)
        ring = f"<outerBoundaryIs><LinearRing><coordinates>{corners}</coordinates></LinearRing></outerBoundaryIs>"
        return f"<Polygon><altitudeMode>relativeToGround</altitudeMode>{ring}</Polygon>"

    wing, tower = part((7.999, 50.0005, 8.0005, 50.0006), 12), part((8.0005, 50.0005, 8.001, 50.0006), 90)
    Path("a.kml").write_text(f"<kml><Placemark><MultiGeometry>{tower}{wing}</MultiGeometry></Placemark></kml>")
    result = qnetfw.solve(spec([{"latitude": 50.0015, "longitude": 8.0}], buildings="a.kml", mast_m=15))
    assert result["clearance"].item() == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("crs", ["EPSG:2263+6360", "EPSG:2263"])
def test_a_third_coordinate_in_feet(crs):
    write_layer("a.gpkg", [shapely.Point(985000, 200000, 100)], {"name": ["lab"]}, crs)
    for users in ("a.gpkg", {"file": "a.gpkg", "columns": {"height_m": "height_m"}}):
        assert qnetfw.solve(spec(users))["user_height_m"].item() == pytest.approx(30.48, abs=1e-3)


@pytest.mark.parametrize(("properties", "height"), [({"Height (ft AGL)": 100}, 30.48), ({"height": None}, 7)])
def test_a_property_or_the_third_coordinate(properties, height):
    feature = {"geometry": {"type": "Point", "coordinates": [8, 50.001, 7]}, "properties": properties}
    Path("a.geojson").write_text(json.dumps({"features": [feature]}))
    assert qnetfw.solve(spec("a.geojson"))["user_height_m"].item() == pytest.approx(height)


def test_esris_system_is_that_of_its_geometry():
    feature = {"attributes": {"x": 1.5, "y": 2.5}, "geometry": dict(zip("xy", TO_UTM(8, 50.001), strict=True))}
    Path("a.json").write_text(json.dumps({"spatialReference": {"wkid": 25832}, "features": [feature]}))
    assert qnetfw.solve(spec("a.json"))["user_latitude"].item() == pytest.approx(50.001)


@pytest.mark.parametrize(
    ("system", "metres"),
    [({}, 100), ({"vcsWkid": 6360}, 30.48006), ({"vcsWkid": 1, "latestVcsWkid": 8228}, 30.48), ({"vcsWkid": 1}, 100)],
)
def test_esris_z_has_the_unit_of_its_vertical_system(system, metres):
    feature = {"attributes": {"name": "a"}, "geometry": dict(zip("xyz", (*TO_UTM(8, 50.001), 100), strict=True))}
    Path("a.json").write_text(json.dumps({"spatialReference": {"wkid": 25832} | system, "features": [feature]}))
    result = qnetfw.solve(spec("a.json"))
    assert [result["user_latitude"].item(), result["user_height_m"].item()] == pytest.approx([50.001, metres])


def test_where_on_a_formula_that_was_never_computed():
    rows = [["lon", "lat", "kind"], [8, 50.001, "new"], [8, 50.002, "=C2"]]
    assert "never computed" in problems(spec({"file": edited_workbook(rows), "where": {"kind": "new"}}))


def test_an_archive_with_other_files():
    Path("a.kmz").write_bytes(zipped({"files/old.csv": "name,lat,lon\nold,1,2\n", "sites.kml": KML}))
    assert_sites("a.kmz")
    Path("a.kmz").write_bytes(zipped({"doc.kml": "<kml><NetworkLink/></kml>", "layers/s.kml": KML}))
    assert "name one by sheet" in problems(spec("a.kmz"))
    assert_sites({"file": "a.kmz", "sheet": "layers/s.kml"})
    Path("a.zip").write_bytes(zipped({"d/old.csv": CSV.replace("Süd", "old"), "d/sites.txt": CSV}))
    assert_sites(mended("a.zip", said(spec("a.zip")), "sheet"))
    assert_sites({"file": "a.zip", "sheet": "sites.txt"})


def test_heights_from_a_property_and_from_the_third_coordinate():
    point = {"type": "Point", "coordinates": [8, 50.001, 120]}
    features = [{"geometry": point, "properties": properties} for properties in ({"height_m": 20}, {})]
    Path("a.geojson").write_text(json.dumps({"features": features}))
    assert "1 feature without height_m took the third coordinate" in said(spec("a.geojson"))
