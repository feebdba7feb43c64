"""Pairs and backbones as people hold them: no column or unit is dropped in silence."""

import json
import math
import shutil
import tomllib
from pathlib import Path

import pytest
from helpers import DATA, problems, write_json

from qnetfw.preflight import prepare

HOUR, DAY = 3600, 86400


def folder(name):
    shutil.copytree(DATA / "tables" / name, ".", dirs_exist_ok=True)
    return tomllib.loads(Path("spec.toml").read_text("utf-8"))


def read(spec, **topology):
    return prepare(spec, [(f"topology.{key}", value) for key, value in topology.items()], 0)


def with_file(key, text, name="table.csv", base="demand-matrix", **options):
    """A spec of three stations and three users, one of whose tables is this text."""
    spec = folder(base)
    Path(name).write_text(text, "utf-8")
    spec["topology"][key] = {"file": name, **options}
    return spec


def fibres(work):
    ids, backbone = work.network.station_ids, work.network.backbone
    ends = zip(backbone.a, backbone.b, backbone.capacity, strict=True)
    return {"-".join(sorted(ids[[a, b]])): pytest.approx(capacity) for a, b, capacity in ends}


def demands(work):
    ids, pairs = work.network.user_ids, work.network.pairs
    return {
        f"{ids[a]}-{ids[b]}": pytest.approx(rate) for a, b, rate in zip(pairs.a, pairs.b, pairs.min_rate, strict=True)
    }


def said(work):
    return "\n".join(work.notes)


def test_a_column_under_another_heading_is_named_with_the_default_and_the_key():
    spec = folder("capacity-other-heading")
    (note,) = read(spec).notes
    assert 'the column "key_rate" was not used, while capacity is without a limit' in note
    work = read(spec, backbone=_table_in(note))
    assert (fibres(work), work.notes) == ({"elm-oak": 900, "ash-oak": 400}, [])
    assert read(spec, backbone={"file": "fibres.csv", "columns": {"capacity": ""}}).notes == []
    spec = folder("demand-other-heading")
    (note,) = read(spec).notes
    assert '"demand" was not used, while min_rate is that of topology.min_rate' in note
    assert demands(read(spec, pairs=_table_in(note))) == {"court-school": 9000}
    spec = folder("ignored-cost")
    (note,) = read(spec).notes
    assert '"cost" was not used, while strategy.costs.backbone is 0 for each' in note
    assert 'strategy.costs.backbone = { column = "cost" }' in note
    assert prepare(spec, [("strategy.costs.backbone", {"column": "cost"})], 0).notes == []


def _table_in(note):
    return tomllib.loads(f"table = {note[note.index('{ file') : -1]}")["table"]


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("stations", "id,x,y,pump\nelm,0,100,5\noak,1000,100,TBD\nash,2000,100,7\n", "capacity is that of topology"),
        ("users", "id,x,y,roof_z\ncourt,0,0,9\ndepot,1000,0,4\nschool,2000,0,4\n", "height_m is 0"),
        ("pairs", "a,b,min_rate,purity\ncourt,depot,5,0.99\n", "min_fidelity is that of topology"),
        ("backbone", "a,b,skr,owner\nelm,oak,5 kbit/s,rail\n", 'column "skr" was not used'),
        ("backbone", "a,b,\nelm,oak,\noak,ash,\n", None),
        ("backbone", "a,b,owner\nelm,oak,rail\n", None),
        ("backbone", "a,b,capacity,year\nelm,oak,5,1999\n", None),
    ],
)
def test_only_numbers_beside_a_default_get_a_note_and_only_one(key, text, words):
    notes = read(with_file(key, text)).notes
    assert len(notes) == (words is not None)
    assert words is None or words in notes[0]


def test_a_study_has_that_note_too():
    spec = folder("capacity-other-heading") | {"study": {"snapshots": 2}}
    assert any("key_rate" in note for note in prepare(spec, [], None).notes)


def test_check_shows_how_each_table_was_read(cli):
    spec = with_file("backbone", "from,to,Capacity (kbit/s),owner\nelm,oak,2,rail\noak,ash,1.5,city\n")
    lines = [" ".join(line.split()) for line in cli("check", write_json("spec.json", spec)).out.splitlines()]
    assert {
        "topology.backbone (table.csv): 2 rows",
        "a from elm, oak",
        "capacity Capacity (kbit/s) bit/s, from kbit/s x 1000 1,500 to 2,000",
        "Not used: owner",
        "topology.pairs (matrix.csv): 3 cells of a matrix",
    } <= set(lines)
    folder("wrong-sheet")
    out = cli("check", "spec.toml", "--set", 'topology.backbone={file="network.xlsx", sheet="Requests"}').out
    assert 'topology.backbone (network.xlsx), sheet "Requests": 1 row' in out


def test_an_unknown_capacity_is_not_an_endless_one():
    spec = folder("unknown-capacity")
    work = read(spec)
    assert fibres(work) == {"elm-oak": 900, "ash-oak": 400}
    assert "left out 1 of 3 rows, for lack of capacity: row 4" in said(work)
    assert "row 4): capacity is unknown" in problems(spec, {"topology.backbone.gaps": "fail"})
    text = "a,b,capacity\nelm,oak,n/a\noak,ash,\nelm,ash,7\n"
    work = read(with_file("backbone", text, gaps="skip"))
    assert fibres(work) == {"ash-oak": math.inf, "ash-elm": 7}
    assert "capacity is empty for 1 fibre, which means no limit: row 3" in said(work)
    assert fibres(read(with_file("backbone", text, gaps="skip", missing=[""]))) == {"ash-elm": 7}


def test_one_of_several_sheets():
    assert 'Cables, Requests. Name one, as in { file = "network.xlsx", sheet = ' in problems(folder("wrong-sheet"))
    tables = {"asks": [{"from": "elm", "to": "ash"}], "ducts": [{"x": "elm", "z": "oak"}], "about": [{"year": 2020}]}
    assert "could hold this table: asks, ducts" in problems(with_file("backbone", json.dumps(tables), "net.json"))
    del tables["ducts"]
    (note,) = read(with_file("backbone", json.dumps(tables), "net.json")).notes
    assert 'read the sheet "asks", and not about. The key sheet' in note
    assert read(with_file("backbone", json.dumps(tables), "net.json", sheet="asks")).notes == []


@pytest.mark.parametrize(
    ("name", "right"),
    [("unit-in-heading", (2000, 1500)), ("key-per-day", (10_000, 5000)), ("bytes-advice", (1.6e6, 4000))],
)
def test_units_of_key(name, right):
    assert fibres(read(folder(name))) == dict(zip(("elm-oak", "ash-oak"), right, strict=True))


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("bit/s", 1),
        ("secret bits per second", 1),
        ("kbps", 1e3),
        ("KBPS", 1e3),
        ("kBps", 8e3),
        ("Mb/s", 1e6),
        ("MB/s", 8e6),
        ("MBit/s", 1e6),
        ("KiB/s", 8192),
        ("kbit s⁻¹", 1e3),
        ("bytes per hour", 8 / HOUR),
        ("GB/day", 8e9 / DAY),
        ("Mbit/15 min", 1e6 / 900),
        ("1000 bit/h", 1e3 / HOUR),
        ("per day", 1 / DAY),
        ("1/h", 1 / HOUR),
    ],
)
def test_a_unit_is_converted_in_a_heading_a_row_and_a_cell(unit, factor):
    texts = [f"a,b,Min rate ({unit})\ncourt,depot,3\n", f"a,b,min_rate\n,,{unit}\ncourt,depot,3\n"]
    texts += [f"{unit},court,depot\ncourt,,3\ndepot,,\n"]
    texts += [f"a,b,min_rate\ncourt,depot,3 {unit}\n"] * (unit[0] not in "1ps")
    for text in texts:
        assert demands(read(with_file("pairs", text))) == {"court-depot": 3 * factor}, text


@pytest.mark.parametrize(
    "heading",
    ["Key (keys/s)", "Key (Mbit)", "Key (GB/month)", "Key (pairs/s)", "Key (km)", "keys_per_hour", "Daily key (kbits)"],
)
def test_a_unit_that_does_not_convert_is_refused_until_it_has_a_scale(heading):
    text = f"a,b,{heading}\nelm,oak,3\n"
    message = problems(with_file("backbone", text, columns={"capacity": heading}))
    assert "cannot convert to bit/s. Give the factor" in message
    scaled = {"capacity": {"column": heading, "scale": 256}}
    assert fibres(read(with_file("backbone", text, columns=scaled))) == {"elm-oak": 768}


def test_words_that_may_be_a_unit_get_a_note():
    spec = with_file("backbone", "a,b,Load (Erlang)\nelm,oak,3\n", columns={"capacity": "Load (Erlang)"})
    assert 'was read in bit/s. If "Erlang" means another unit' in said(read(spec))


def test_demands_in_bits_and_in_pairs_do_not_mix():
    assert "both bit/s and pairs/s" in problems(with_file("pairs", "a,b,min_rate (pairs/s)\ncourt,depot,3 kbit/s\n"))


def test_repeats():
    spec = folder("pairs-both-ways")
    assert '{ file = "pairs.csv", repeats = "sum" }' in problems(spec)
    assert demands(read(spec, pairs={"file": "pairs.csv", "repeats": "sum"})) == {"court-school": 1200}
    assert demands(read(spec, pairs={"file": "pairs.csv", "repeats": "max"})) == {"court-school": 700}
    spec = folder("parallel-fibres")
    assert 'repeats = "sum"' in problems(spec)
    assert fibres(read(spec, backbone={"file": "fibres.csv", "repeats": "sum"})) == {"elm-oak": 700, "ash-oak": 2000}


def test_repeated_pairs_add_their_defaults_and_keep_the_strictest_of_all_else():
    text = "a,b,min_rate,min_fidelity,target\ncourt,court,0,,\ncourt,depot,7,0.9,0.9\ndepot,court,,0.95,0.99\n"
    work = read(with_file("pairs", text, repeats="sum"), min_rate=100)
    pairs = work.network.pairs
    assert (demands(work), *pairs.min_fidelity, *pairs.data["target"]) == ({"court-depot": 107}, 0.95, 0.99)
    assert "with itself" in problems(with_file("pairs", "a,b,min_rate\ncourt,court,5\n"))


@pytest.mark.parametrize(("repeats", "right"), [("sum", [700, 30, 11]), ("max", [400, 20, 6])])
def test_repeated_fibres_are_priced_as_what_they_carry(repeats, right):
    text = "a,b,capacity,length_m,lease\noak,ash,1,1,1\nelm,oak,300,10,5\noak,elm,400,20,6\n"
    backbone = read(with_file("backbone", text, repeats=repeats)).network.backbone
    assert [backbone.capacity[1], backbone.length_m[1], backbone.data["lease"][1]] == right


@pytest.mark.parametrize(
    "text",
    [
        None,
        "Key wanted\n\n;school;court;depot\ncourt;300;0;200,0\nschool;0;0;0\ndepot;400;-;0\n",
        '"court" "depot" "school"\n"court" 0 200 300\n"depot" 0 0 400\n"school" 0 0 0\n',
        "from,court,depot,school,\ncourt,,200,300\ndepot,,,400\nschool\n,,,\n",
    ],
)
def test_a_matrix_of_demands(text):
    work = read(folder("demand-matrix") if text is None else with_file("pairs", text))
    assert (demands(work), work.notes) == ({"court-depot": 200, "court-school": 300, "depot-school": 400}, [])


def test_a_matrix_that_is_filled_both_ways_or_has_a_wrong_cell():
    text = ",court,depot\ncourt,0,5\ndepot,5,0\n"
    assert "repeats" in problems(with_file("pairs", text))
    assert demands(read(with_file("pairs", text, repeats="max"))) == {"court-depot": 5}
    assert 'row 3): min_rate is "lots"' in problems(with_file("pairs", text.replace("5,0", "lots,0")))


def test_a_line_joins_the_stations_that_it_lies_at_and_has_its_own_length():
    spec = folder("drawn-lines")
    for backbone in (spec["topology"]["backbone"], "map.kml"):
        work = read(spec, backbone=backbone)
        assert fibres(work) == {"elm-oak": math.inf, "ash-oak": math.inf}
        assert work.network.backbone.length_m == pytest.approx(2 * math.hypot(760.5, 222.3), rel=1e-3)
    assert "passed over 3 features without a line" in said(work)


def test_lines_in_a_column_on_a_plane():
    def lines(*shapes, **options):
        return with_file("backbone", "wkt;capacity\n" + "".join(f"{each};9\n" for each in shapes), **options)

    work = read(lines("MULTILINESTRING ((1000 400, 0 400, 0 105), (1000 400, 1000 100))"))
    assert (fibres(work), *work.network.backbone.length_m) == ({"elm-oak": 9}, 1595)
    short = "LINESTRING (1000 100, 1960 100)"
    assert "ends 40 m from the nearest station, ash. To allow that, set within_m = 40" in problems(lines(short))
    assert fibres(read(lines(short, within_m=40))) == {"ash-oak": 9}
    assert "left out 1 line" in said(read(lines(short, "LINESTRING (0 100, 1000 100)", gaps="skip")))
    assert "between" in problems(lines("LINESTRING (0 100, 1400 100)", within_m=900))
    assert "2 lines that do not meet" in problems(lines("MULTILINESTRING ((0 100, 5 100), (9 100, 1000 100))"))


def test_nested_fields_and_tables_have_dotted_names():
    work = read(folder("nested-ends"))
    assert fibres(work) == {"elm-oak": 900, "ash-oak": 400}
    assert work.network.backbone.length_m == pytest.approx(1585, rel=1e-3)
    spans = [
        {"ends": {"near": {"id": a}, "far": {"id": b}}, "capacity": 7} for a, b in (("elm", "oak"), ("oak", "ash"))
    ]
    text = json.dumps({"networks": [{"id": "one", "spans": spans[:1]}, {"id": "two", "spans": spans[1:]}]})
    columns = {"a": "ends.near.id", "b": "ends.far.id"}
    for options in ({"sheet": "networks.spans"}, {}):
        work = read(with_file("backbone", text, "net.json", columns=columns, **options))
        assert fibres(work) == {"elm-oak": 7, "ash-oak": 7}


def test_advice_lists_the_headings_and_guesses_none():
    message = problems(folder("end-headings-advice"))
    assert "from_node, to_node" in message
    assert '= "edge_id"' not in message
    columns = {"a": "from_node", "b": "to_node"}
    work = read(folder("end-headings-advice"), backbone={"file": "edges.csv", "columns": columns})
    assert work.network.backbone.length_m == pytest.approx([1100, 1300])
    message = problems(with_file("pairs", "no,buyer,seller\n1,court,depot\n"))
    assert 'found no, buyer, seller. Name them with columns = { a = "...", b = "..." }' in message


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('Creator "yFiles"\ngraph\n[\n node [ id 0 ]\n]', "a graph in GML"),
        ("graph net {\n elm -- oak\n}", "DOT"),
        ('<?xml version="1.0"?><graphml/>', "GraphML"),
        ('{"type": "CityJSON", "CityObjects": {}}\n{"type": "CityJSONFeature"}\n', "CityJSON"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_name(text, name):
    assert f"{name}, which qnetfw does not read" in problems(with_file("backbone", text, "net.txt"))


@pytest.mark.parametrize(
    ("name", "words"),
    [("graph-gml", "is a graph in GML"), ("cityjson", "is CityJSON"), ("empty-backbone", "has no fibres")],
)
def test_refusals(name, words):
    assert words in problems(folder(name))


def test_a_map_without_lines_is_no_backbone():
    points = {"features": [{"properties": {"name": "hut"}, "geometry": {"type": "Point", "coordinates": [0, 0]}}]}
    assert "has no column a" in problems(with_file("backbone", json.dumps(points), "map.geojson"))


@pytest.mark.parametrize(
    "heading",
    ["Rate keys/s", "keys_per_s", "rate_mbit", "rate_bytes", "Rate kbit/Tag", "rate_day_kbits", "Rate 24h (kbits)"],
)
def test_a_unit_that_does_not_convert_is_refused_outside_brackets_too(heading):
    spec = with_file("backbone", f"a,b,{heading}\nelm,oak,5\n", columns={"capacity": heading})
    assert "cannot convert to bit/s. Give the factor" in problems(spec)


@pytest.mark.parametrize(("remark", "factor"), [("per fibre", 1), ("bit/s per link", 1), ("kbit/s per fibre", 1e3)])
def test_what_a_row_is_about_is_no_unit(remark, factor):
    heading = f"Capacity ({remark})"
    work = read(with_file("backbone", f"a,b,{heading}\nelm,oak,5\n", columns={"capacity": heading}))
    assert fibres(work) == {"elm-oak": 5 * factor}
    assert (heading in said(work)) == (factor != 1)


def test_a_unit_beside_the_values_is_not_passed_over():
    spec = with_file("backbone", "a,b,capacity,unit\nelm,oak,5,kbit/s\n")
    assert 'the column "unit" gives "capacity" in kbit/s' in problems(spec)
    assert fibres(read(spec, **{"backbone.columns.capacity.scale": 1000})) == {"elm-oak": 5000}
    assert fibres(read(with_file("backbone", "a,b,capacity,unit\nelm,oak,5,bit/s\n"))) == {"elm-oak": 5}
    assert "speaks of Mbit/s" in said(read(with_file("backbone", "Rates in Mbit/s\n\na,b,capacity\nelm,oak,5\n")))


@pytest.mark.parametrize(
    ("text", "heading", "words"),
    [
        ("a\tb\tprice\nelm\toak\t12.500\n", "price", "such as 12.500 were read with a decimal point"),
        ("a,b,EUR/km\nelm,oak,100\n", "EUR/km", "counts for its whole row"),
    ],
)
def test_a_price_that_may_be_misread_gets_a_note(text, heading, words):
    assert words in said(prepare(with_file("backbone", text), [("strategy.costs.backbone", {"column": heading})], 0))


def test_an_unknown_demand_is_left_out_or_named():
    spec = with_file("pairs", "a,b,min_rate\ncourt,school,N/A\ncourt,depot,5\n".replace("depot", _third_user()))
    assert "min_rate is unknown in row 2" in said(read(spec, min_rate=7))
    assert list(demands(read(spec, min_rate=7, **{"pairs.gaps": "skip"})).values()) == [5]


def _third_user():
    return next(id_ for id_ in read(folder("demand-matrix")).network.user_ids if id_ not in ("court", "school"))


@pytest.mark.parametrize("nothing", ["0.0", "NA", "x"])
def test_a_matrix_has_no_pair_where_a_cell_is_nothing(nothing):
    text = f",court,school\ncourt,{nothing},2.5\nschool,{nothing},{nothing}\n"
    assert demands(read(with_file("pairs", text, missing=["x"]))) == {"court-school": 2.5}


def test_parallel_fibres_add_up_their_lengths_even_if_one_is_not_given():
    one, two = (
        prepare(
            with_file("backbone", f"a,b,length_m\n{rows}", repeats="sum"), [("strategy.costs.backbone_per_m", 1)], 0
        )
        for rows in ("elm,oak,\n", "elm,oak,\noak,elm,5000\n")
    )
    assert two.problem().fibre_cost == pytest.approx(one.problem().fibre_cost + 5000)
