"""What blocks a beam, and how high it and the sites stand, as people's files say it."""

import json
from pathlib import Path

import numpy as np
from test_tables import folder, read, said


def _linked(work):
    return work.network.user_ids[work.network.link_user].tolist()


def _block(properties, *polygons):
    """The buildings of solid-buildings, with one feature on the way to the user `east`."""
    shape = {"type": "MultiPolygon", "coordinates": [[ring] for ring in polygons or [_level()]]}
    Path("block.geojson").write_text(json.dumps({"type": "Feature", "properties": properties, "geometry": shape}))
    return {"file": "block.geojson", "default_height_m": 10}


def _level(*z, south=-15):
    return [[150_000 + x, 450_000 + y, *z] for x, y in ((85, south), (115, south), (115, 15), (85, 15), (85, south))]


def test_heights_in_z():
    spec = folder("solid-buildings")
    assert _linked(read(spec)) == ["north"]
    wall = [[150_085, 450_015, 200], [150_115, 450_015, 200], [150_115, 450_015, 240], [150_085, 450_015, 240]]
    assert _linked(read(spec, buildings=_block({}, _level(200), _level(240), wall))) == ["north"]
    beside_the_beam = _block({}, _level(200), _level(205), _level(240, south=5), wall)
    assert _linked(read(spec, buildings=beside_the_beam)) == ["east", "north"]
    assert "1 footprint of assumed height have a Z" in said(read(spec, buildings=_block({}, _level(30))))


def test_heights_in_another_property():
    spec = folder("solid-buildings")
    assert _linked(read(spec, buildings=_block({"HEIGHT_FT": 100}))) == ["north"]
    note = said(read(spec, buildings=_block({"HOEHE": "31,5", "name": "Silo"})))
    assert 'numbers in hoehe. If one is the height, set columns.height_m = "hoehe"' in note


def test_anything_with_a_height_blocks_a_beam():
    assert _linked(read(folder("overpass-chimney"))) == []
    spec = folder("solid-buildings")
    assert _linked(read(spec, buildings=_block({"building": "no", "man_made": "silo", "height": 30}))) == ["north"]


def test_a_site_may_have_a_mast_of_its_own():
    spec = folder("solid-buildings")
    Path("users.csv").write_text(
        "id,x,y,Mast (ft),height\neast,150200,450000,200,\nnorth,150000,450200,,\nwest,149900,450000,9,4\n"
    )
    work = read(spec, users="users.csv")
    np.testing.assert_allclose(work.network.user_positions.height_m, [60.96, 2, 4])
    assert _linked(work) == ["east", "north", "west"]
    assert "mast_m has no effect on 1 site with a height_m" in said(work)
    assert "mast_m has no effect without buildings" in said(read(spec, users="users.csv", buildings=None))
