"""Lines of sight, against shapely's intersections and hand calculations."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from helpers import assert_same_results, problems, write_json
from pyproj import Transformer

import qnetfw
from qnetfw import limits
from qnetfw.geography import beams

EARTH_M = 6_371_000


def feature(shape, **properties):
    return {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}


def write_buildings(*features, **members):
    return write_json("b.geojson", {"type": "FeatureCollection", "features": list(features), **members})


def write_raster(cells, west=0, north=None, size=10, **options):
    cells = np.asarray(cells)
    transform = rasterio.Affine(size, 0, west, 0, -size, len(cells) * size if north is None else north)
    shape = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": cells.dtype}
    with rasterio.open("s.tif", "w", driver="GTiff", transform=transform, **shape, **options) as raster:
        raster.write(cells, 1)
    return "s.tif"


def spec_of(stations, users, keys=("x_m", "y_m", "height_m"), **topology):
    sites = {
        name: [dict(zip(keys, map(float, row), strict=False)) for row in rows]
        for name, rows in (("stations", stations), ("users", users))
    }
    needs = {"capacity": 1e7, "min_rate": 1, "min_fidelity": 0}
    strategy = {"shortfall": "drop-users"}
    return {"topology": {"kind": "explicit", **sites, **needs, **topology}, "channel": "photon", "strategy": strategy}


def exact_clearance(start, end, shapes, tops):
    """Cut the link with every shape, and take the lowest of many points on each piece."""
    line, lowest = shapely.LineString([start[:2], end[:2]]), np.inf
    for cut, top in zip(shapely.intersection(shapes, line), tops, strict=True):
        for piece in shapely.get_parts(cut) if not cut.is_empty else ():
            reach = np.hypot(*(shapely.get_coordinates(piece) - start[:2]).T) / line.length
            t = np.linspace(reach.min(), reach.max(), 201)
            beam = start[2] + t * (end[2] - start[2]) - t * (1 - t) * line.length**2 / (2 * EARTH_M)
            lowest = min(lowest, beam.min() - top)
    return lowest


def placed(points, shapes, tops, mast_m=2):
    roofs = [
        max([top for shape, top in zip(shapes, tops, strict=True) if shape.intersects(point)], default=0)
        for point in shapely.points(points)
    ]
    return np.column_stack([points, np.add(roofs, mast_m)])


def assert_matches_exact(stations, users, shapes, tops, **obstacles):
    ends = [placed(each, shapes, tops) for each in (stations, users)]
    expected = np.array([exact_clearance(start, end, shapes, tops) for start in ends[0] for end in ends[1]])
    everything = qnetfw.solve(spec_of(stations, users, clearance_m=-1e4, **obstacles))
    assert everything["clearance"].values == pytest.approx(expected, abs=1e-4)
    assert everything["user_height_m"].values == pytest.approx(ends[1][:, 2])
    clear = qnetfw.solve(spec_of(stations, users, clearance_m=0.51, **obstacles))
    assert 0 < clear.sizes["link"] < len(expected)
    assert clear["clearance"].values == pytest.approx(expected[expected >= 0.51], abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_footprints_match_shapelys_intersections(seed, monkeypatch):
    """Odd seeds put everything on a grid, so that beams run along walls and through corners."""
    monkeypatch.setattr(beams, "BATCH", 50)
    rng, side = np.random.default_rng(seed), (800, 12_000)[seed % 4 == 2]

    def draw(count):
        return rng.integers(0, 16, (count, 2)) * 50.0 if seed % 2 else rng.uniform(0, side, (count, 2))

    shapes = [shapely.box(*corner, *corner + side / 8) for corner in draw(14)]
    shapes[:4] = [shape - shape.buffer(-side / 32) for shape in shapes[:4]]
    shapes[4] = shapely.convex_hull(shapely.multipoints(draw(5)))
    shapes[5] = shapely.union(shapes[5], shapes.pop())
    tops = rng.integers(3, 30, len(shapes)).tolist()
    file = write_buildings(*(feature(shape, height=top) for shape, top in zip(shapes, tops, strict=True)))
    sites = np.unique(draw(14), axis=0)
    stations, users = np.split(rng.permutation(sites), [(4, 9)[seed // 4]])
    assert_matches_exact(stations, users, shapes, tops, buildings=file)


@pytest.mark.parametrize("seed", range(6))
def test_a_raster_matches_a_count_of_the_crossed_cells(seed, monkeypatch):
    """Odd seeds put the sites at cells' centres, so that beams run through corners."""
    monkeypatch.setattr(beams, "BATCH", 50)
    rng, size = np.random.default_rng(seed), (10, 900)[seed == 2]
    cells = (rng.integers(0, 5, (12, 15)) + 30 * (rng.random((12, 15)) < 0.08)).astype(("int16", "float32")[seed // 3])
    row, column = np.indices(cells.shape).reshape(2, -1)
    shapes = shapely.box(column * size, (11 - row) * size, (column + 1) * size, (12 - row) * size)
    chosen = rng.choice(cells.size, 12, replace=False)
    sites = (np.column_stack([column[chosen], row[chosen]]) + (0.5 if seed % 2 else rng.random((12, 2)))) * size
    assert_matches_exact(sites[:4], sites[4:], shapes, cells.ravel(), surface=write_raster(cells, size=size))


WALL = shapely.box(40, -10, 60, 10)
ENDS = [(0, 0, 30)], [(100, 0, 30)]


def clearance(**topology):
    return qnetfw.solve(spec_of(*ENDS, clearance_m=-100, **topology))["clearance"].item()


@pytest.mark.parametrize(
    ("properties", "options", "height"),
    [
        ({"height": "12.13 m"}, {}, 12.13),
        ({"Height": "12,5"}, {}, 12.5),
        ({"height": "40'6\""}, {}, 12.3444),
        ({"height": "40 ft", "building:levels": 9}, {}, 12.192),
        ({"height": None, "building:levels": "3.5"}, {}, 10.5),
        ({"building:levels": 4}, {"level_height_m": 2.5}, 10),
        ({"tags": {"height": "9"}}, {}, 9),
        ({"tags": '{"building:levels": "2"}'}, {}, 6),
        ({"other_tags": '"roof:shape"=>"flat","height"=>"7 m"'}, {}, 7),
        ({"tags": {"height": 9}, "roof": {"height": 3}, "meta": {"height": 1}}, {}, 9),
        ({"ROOF": 50, "height": 1}, {"columns": {"height_m": {"column": "ROOF", "scale": 0.3048}}}, 15.24),
        ({"height": 50}, {"columns": {"height": {"scale": 0.3048}}}, 15.24),
        ({"height": "tall", "floors": 2}, {"columns": {"height": "", "levels": "floors"}}, 6),
        ({"height": -1.0}, {"missing": [-1], "default_height_m": 18}, 18),
    ],
)
def test_heights_as_they_are_published(properties, options, height):
    file = write_buildings(feature(WALL, **properties))
    assert clearance(buildings={"file": file, **options}) == pytest.approx(30 - height, abs=1e-3)


def test_odd_shapes_and_what_the_notes_count():
    bow_tie = {"type": "Polygon", "coordinates": [[[40, -10], [60, 10], [60, -10], [40, 10]]]}
    others = [feature(shapely.Point(5, 5)), feature(shapely.LineString([(0, 9), (9, -9)])), {"geometry": None}]
    beside = feature(shapely.box(0, 50, 9, 59), **{"building:levels": 20})
    file = write_buildings({"properties": {}, "geometry": bow_tie}, beside, *others)
    result = qnetfw.solve(spec_of(*ENDS, buildings={"file": file, "default_height_m": 18}))
    assert result["clearance"].item() == pytest.approx(12, abs=1e-3)
    for words in ("passed over 3 features", "of 2 heights, 2 assumed: 1 from levels of 3 m and 1 at the default of 18"):
        assert words in result.attrs["notes"]


def test_a_link_over_nothing_has_infinite_clearance_and_exports(cli):
    file = write_buildings(feature(shapely.box(10.0, 50.002, 10.001, 50.003), height=9))
    spec = spec_of([(10, 50)], [(10.001, 50)], ("longitude", "latitude"), buildings=file)
    cli("solve", write_json("a.json", spec))
    assert qnetfw.load_result("a.nc")["clearance"] == np.inf
    for output in ("a.geojson", "a.csv"):
        cli("export", "a.nc", "-o", output)
    assert json.loads(Path("a.geojson").read_text())["features"][-1]["properties"]["clearance"] is None


@pytest.mark.parametrize("where", ["member", "option"])
def test_footprints_and_a_raster_in_a_national_grid(where):
    east, north = 385_000, 6_672_000
    to_degrees = Transformer.from_crs("EPSG:3067", "EPSG:4326", always_xy=True).transform
    member = (
        {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3067"}}} if where == "member" else {}
    )
    wall = feature(shapely.box(east + 41, north - 9, east + 59, north + 9), height=12)
    named = {} if member else {"crs": "EPSG:3067"}
    ground = np.tile(np.where(np.arange(14) < 4, 100, 105).astype("int16"), (4, 1))
    write_raster(ground, east - 20, north + 20, **({"crs": "EPSG:3067"} if member else {}))
    files = {"buildings": {"file": write_buildings(wall, **member), **named}, "surface": {"file": "s.tif", **named}}
    ends = [(*to_degrees(east, north), 120)], [to_degrees(east + 100, north)]
    result = qnetfw.solve(spec_of(*ends, ("longitude", "latitude", "height_m"), clearance_m=-50, mast_m=5, **files))
    assert result["user_height_m"] == 110
    assert result["clearance"].item() == pytest.approx(120 - 0.59 * 10 - 117, abs=1e-3)


def test_the_mast_that_is_named_clears_the_way_and_a_lower_one_does_not():
    file = write_buildings(feature(WALL, height=20, name="Mill"), feature(shapely.box(95, -5, 105, 5), height=6))
    spec = spec_of([(0, 0, 25), (0, 1, 22)], [(100, 0)], buildings=file, clearance_m=0.5)
    reason = qnetfw.solve(spec)["unserved_reason"].item()
    assert "s0 (100 m away), is blocked by the building Mill (top at 20 m), 40 m from the user at x 60, y 0" in reason
    mast, height = map(float, re.search(r"mast of ([\d.]+) m \(height_m = ([\d.]+)\)", reason).groups())
    assert height == pytest.approx(25 - 4.5 / 0.6, abs=0.11)
    for settings, links in (({"mast_m": mast}, 1), ({"users.0.height_m": height}, 1), ({"mast_m": mast - 0.2}, 0)):
        assert qnetfw.solve(spec, {f"topology.{key}": value for key, value in settings.items()}).sizes["link"] == links


def advised_height(spec):
    return float(re.search(r"height_m = ([\d.]+)", qnetfw.solve(spec)["unserved_reason"].item())[1])


def test_the_mast_allows_for_the_sag_over_a_wide_roof():
    spec = spec_of(
        [(0, 0, 11)], [(12_000, 0, 5)], buildings=write_buildings(feature(shapely.box(10, -9, 11_000, 9), height=10))
    )
    along = np.linspace(10, 11_000, 100_001) / 12_000
    least = (11 + (10 - 11 + along * (1 - along) * 12_000**2 / (2 * EARTH_M)) / along).max()
    assert least <= advised_height(spec) <= least + 0.12


def test_the_best_candidate_may_be_far_but_must_stay_in_range():
    file = write_buildings(
        feature(shapely.box(5, -50, 6, 50), height=60), feature(shapely.box(-51, -9, -50, 9), height=4)
    )
    spec = spec_of([(20, i, 2) for i in range(30)] + [(-100, 0, 2)], [(0, 0)], buildings=file)
    assert advised_height(spec) == pytest.approx(2 + 2 / 0.49, abs=0.12)
    spec["topology"]["max_distance_m"] = 50
    assert "mast" not in qnetfw.solve(spec)["unserved_reason"].item()


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_beam_follows_the_geodesic_over_a_raster(crs):
    """Between two sites at 60° N that are 30 km apart, it runs 30 m north of the parallel."""
    project = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    (west, north), (_, south) = project(9.999, 60.0005), project(9.999, 60.0004)
    size = north - south
    cells = np.zeros((8, int((project(10.541, 60)[0] - west) / size)), "int16")
    cells[2, cells.shape[1] // 2] = 200
    surface = write_raster(cells, west, north, size, crs=crs)
    spec = spec_of([(10, 60, 60)], [(10.54, 60, 60)], ("longitude", "latitude", "height_m"), surface=surface)
    result = qnetfw.solve(spec, {"topology.clearance_m": -1e3})
    assert result["clearance"].item() == pytest.approx(
        60 - 200 - result["distance"].item() ** 2 / 8 / EARTH_M, abs=0.01
    )


def test_a_raster_may_run_past_the_date_line():
    surface = write_raster(np.full((20, 20), 7, "int16"), 179.99, 0.01, 0.001, crs="EPSG:4326")
    spec = spec_of([(179.999, 0)], [(-179.999, 0)], ("longitude", "latitude"), surface=surface)
    assert qnetfw.solve(spec)["user_height_m"] == 9
    write_raster(np.zeros((18, 36), "int16"), -180, 90, crs="EPSG:4326")
    assert "where its system wraps round" in problems(spec)


@pytest.mark.parametrize("cells", [[0, 30, 0, 0], [30, 0, 0, 0]])
def test_a_site_on_a_border_stands_on_the_higher_cell(cells):
    spec = spec_of([(35, 5, 40)], [(10, 5)], surface=write_raster(np.array([cells], "int16")))
    assert qnetfw.solve(spec)["user_height_m"] == 32


def test_a_site_on_a_slanted_wall_stands_on_the_roof():
    corners = np.array([(0.1, 0.3), (37.7, 21.9), (5, 60)])
    users = corners[0] + np.linspace(0.05, 0.95, 50)[:, None] * (corners[1] - corners[0])
    spec = spec_of([(90, 0, 40)], users, buildings=write_buildings(feature(shapely.Polygon(corners), height=20)))
    assert (qnetfw.solve(spec)["user_height_m"] == 22).all()


def test_a_rasters_units_and_marks():
    assert clearance(
        surface={"file": write_raster(np.full((3, 12), 31_000, "int32"), -10, 15), "scale": 1e-3}
    ) == pytest.approx(-1, abs=1e-3)
    with rasterio.open(write_raster(np.full((3, 12), 50, "int16"), -10, 15), "r+") as raster:
        raster.units = ("ft",)
    assert clearance(surface="s.tif") == pytest.approx(30 - 15.24, abs=1e-3)
    with rasterio.open(write_raster(np.full((3, 12), -32768, "int16"), -10, 15), "r+") as raster:
        raster.scales = (0.01,)
    assert "without data" in problems(spec_of(*ENDS, surface="s.tif"))


def test_a_hole_before_its_outline_and_a_building_over_the_rasters_edge():
    rings = [list(shape.exterior.coords) for shape in (shapely.box(45, -5, 55, 5), WALL)]
    turned = {"properties": {"height": 40}, "geometry": {"type": "Polygon", "coordinates": rings}}
    assert clearance(buildings=write_buildings(turned)) == pytest.approx(-10, abs=1e-3)
    surface = write_raster(np.repeat([[100], [0], [0]], 12, axis=1).astype("int16"), -10, 15)
    long = write_buildings(feature(shapely.box(40, -2, 60, 400), height=5))
    assert clearance(buildings=long, surface=surface) == pytest.approx(25, abs=1e-3)


def test_sites_below_their_roofs_are_named():
    file = write_buildings(feature(WALL, height=20, name="Mill"))
    result = qnetfw.solve(spec_of([(0, 0, 25), (45, 0, 3)], [(50, 0, 12)], buildings=file))
    assert "it stands at 12 m, below the roof of the building Mill (20 m)" in result["unserved_reason"].item()
    assert "topology.stations: 1 site below the roof or ground at that place: s1." in result.attrs["notes"]


def test_surveyed_links_stand_as_given():
    spec = spec_of(*ENDS, buildings=write_buildings(feature(WALL, height=50)), links=[{"station": "s0", "user": "u0"}])
    result = qnetfw.solve(spec)
    assert (result["served_users"], result["clearance"].item()) == (1, pytest.approx(-20, abs=1e-3))
    assert "1 link would be blocked, such as s0 to u0" in result.attrs["notes"]


@pytest.mark.parametrize(
    ("mark", "declared"), [(-3.4e38, True), (3.4e38, False), (-9999, False), (np.nan, False), (7, True)]
)
def test_nodata_never_passes_for_clear(mark, declared):
    cells = np.zeros((3, 12), "float32")
    cells[1, 5] = mark
    surface = write_raster(cells, -10, 15, nodata=mark if declared else None)
    result = qnetfw.solve(spec_of(*ENDS, surface=surface))
    assert result.sizes["link"] == 0
    assert "crosses cells without data" in result["unserved_reason"].item()
    assert "u0 lies on a cell without data" in problems(spec_of(ENDS[0], [(45, 0)], surface=surface))


def test_only_the_needed_window_of_a_raster_is_read_and_it_reaches_workers(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 1000)
    surface = write_raster(np.full((400, 400), 30, "int16"), -2000, 2000, tiled=True, blockxsize=16, blockysize=16)
    assert clearance(surface={"file": surface, "scale": 0.3048}) == pytest.approx(30 - 9.144, abs=1e-3)
    assert "the limit is 1,000" in problems(spec_of([(-900, -900)], [(900, 900)], surface=surface))
    study = spec_of([(0, 0)], [(100, 0)], surface=surface) | {"study": {"snapshots": 3}}
    result = qnetfw.solve(study, workers=2)
    assert_same_results(result, qnetfw.solve(study, workers=1))
    write_raster(np.zeros((400, 400), "int16"), -2000, 2000, tiled=True, blockxsize=16, blockysize=16)
    assert "s.tif has changed" in problems(json.loads(result.attrs["spec"]))


def test_maps_draw_the_footprints_and_the_relief_also_of_an_installed_network():
    court = WALL - shapely.box(45, -5, 55, 5)
    surface = write_raster(np.tile(np.arange(14, dtype="int16"), (5, 1)), -20, 30)
    spec = spec_of([(1, 1, 90)], [(99, 19, 90)], buildings=write_buildings(feature(court, height=9)), surface=surface)
    qnetfw.save_result(qnetfw.solve(spec), "plan.nc")
    for result in (
        qnetfw.load_result("plan.nc"),
        qnetfw.solve({"topology": {"kind": "plan", "file": "plan.nc"}, "channel": "measured"}),
    ):
        figure = qnetfw.plot(result)
        outer, hole = map(shapely.LinearRing, figure.axes[0].patches[0].get_path().to_polygons())
        assert shapely.Polygon(outer, [hole]).equals(court)
        assert outer.is_ccw != hole.is_ccw
        assert figure.axes[0].collections[0].get_array()[0, [0, -1]].tolist() == [2, 11]


DEGREES = [(10, 50)], [(10.001, 50)], ("longitude", "latitude")


@pytest.mark.parametrize(
    ("ends", "features", "members", "words"),
    [
        (ENDS, [feature(WALL, height="tall")], {}, 'feature 1: its height is "tall"; it must be a number'),
        (ENDS, [feature(WALL, height=-1)], {}, "missing = [-1]"),
        (ENDS, [feature(WALL, height=True)], {}, "its height is true"),
        (ENDS, [feature(WALL, levels="3;4")], {}, 'its levels is "3;4"'),
        (ENDS, [feature(WALL)], {}, "neither a height nor levels. Set default_height_m"),
        (ENDS, [feature(shapely.box(9e4, 0, 9.1e4, 9), height=9)], {}, "no footprint lies within 1 km of the sites"),
        (ENDS, [feature(shapely.box(10, 50, 10.001, 50.001), height=9)], {}, "is in degrees, but the sites have x_m"),
        (ENDS, [feature(WALL, height=9)], {"crs": "EPSG:2263"}, "is in US survey foot"),
        (ENDS, [feature(shapely.Point(1, 1))], {}, "has no polygons"),
        (ENDS, [{"geometry": {"type": "Polygon", "coordinates": [[[0, "a"]]]}}], {}, "feature 1: has no geometry that"),
        (DEGREES, [feature(shapely.box(50, 10, 50.001, 10.001), height=9)], {}, "[longitude, latitude]"),
        (DEGREES, [feature(shapely.box(5e5, 5e6, 5.1e5, 5.1e6), height=9)], {}, 'as in crs = "EPSG:3067"'),
        (DEGREES, [feature(WALL, height=9)], {"crs": "+proj=longlat +nadgrids=other.gsb"}, "is no known system"),
    ],
)
def test_bad_buildings_are_refused(ends, features, members, words):
    assert words in problems(spec_of(*ends, buildings=write_buildings(*features, **members)))


@pytest.mark.parametrize(("limit", "words"), [("MAX_FOOTPRINTS", "more footprints"), ("MAX_VERTICES", "more vertices")])
def test_too_many_buildings_are_refused(limit, words, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    assert words in problems(spec_of(*ENDS, buildings=write_buildings(*[feature(WALL, height=9)] * 2)))


def test_bad_rasters_are_refused(monkeypatch):
    surface = write_raster(np.zeros((3, 6), "uint8"), -10, 15)
    Path("cut.tif").write_bytes(Path(surface).read_bytes()[:100])
    Path("virtual.tif").write_text("<VRTDataset><SourceFilename>s.tif</SourceFilename></VRTDataset>")
    assert "topology.users (row 1): u0 lies off topology.surface (s.tif)" in problems(spec_of(*ENDS, surface=surface))
    assert "no site lies on it" in problems(spec_of([(900, 0)], [(950, 0)], surface=surface))
    assert "names no system of coordinates" in problems(spec_of(*DEGREES, surface=surface))
    assert "may be damaged" in problems(spec_of(*ENDS, surface="cut.tif"))
    assert "not a GeoTIFF file" in problems(spec_of(*ENDS, surface="virtual.tif"))
    assert "there is no file" in problems(spec_of(*ENDS, surface="/vsimem/s.tif"))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "pip install '.[gis]'" in problems(spec_of(*ENDS, surface=surface))


def test_a_file_beside_a_raster_is_not_read():
    surface = write_raster(np.full((3, 12), 5, "int16"), -10, 15)
    Path("s.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>9</Scale></PAMRasterBand></PAMDataset>'
    )
    assert clearance(surface=surface) == pytest.approx(25, abs=1e-3)
    assert "s.tif.aux.xml is not read" in qnetfw.solve(spec_of(*ENDS, surface=surface)).attrs["notes"]


def test_a_mast_without_a_landscape_changes_nothing_and_says_so():
    result = qnetfw.solve(spec_of([(0, 0)], [(100, 0, 0)], mast_m=50))
    assert result["distance"] == 100
    assert "no effect without buildings or a surface" in result.attrs["notes"]
