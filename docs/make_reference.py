"""Write spec-reference.md from the models. With --check, fail if the file is not current."""

import inspect
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from qnetfw import limits, registry
from qnetfw.inputs.maps.buildings import BuildingsFile
from qnetfw.inputs.maps.heights import BuildingColumns
from qnetfw.inputs.maps.rasters import SurfaceFile
from qnetfw.inputs.rate_units import Bbm92
from qnetfw.inputs.tables.angle_parts import ENDINGS, STEMS
from qnetfw.inputs.tables.options import ColumnSource, FileFormat, TableFile
from qnetfw.inputs.tables.positions import ONE_CELL_COLUMNS
from qnetfw.inputs.weather.options import FileAxis
from qnetfw.spec.design import CostOptions, NamedConditions, Report, Survive
from qnetfw.spec.hardware import Hardware
from qnetfw.spec.models import Spec, Strategy
from qnetfw.spec.schema import options_of
from qnetfw.spec.slots import ROLE_KEYS, SLOTS
from qnetfw.spec.study import CasesAxis, Study, ValuesAxis
from qnetfw.topologies import sites
from qnetfw.topologies.backbone import BACKBONE_COLUMNS, BackboneFile, InRange
from qnetfw.topologies.pairs import PAIR_COLUMNS

PAGE = Path(__file__).with_name("spec-reference.md")


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [list(header), ["---" for _ in header], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def keys(heading: str, model: type[BaseModel], about: bool = True, less: Iterable[str] = ()) -> Iterator[str]:
    yield heading
    if about:
        yield inspect.cleandoc(model.__doc__ or "")
    rows = [
        (f"`{o.name}`", o.values, o.default if o.default in ("", "required") else f"`{o.default}`", o.meaning)
        for o in options_of(model)
        if o.name not in less
    ]
    if rows:
        yield table(("Key", "Values", "Default", "Meaning"), rows)


def components(role: str) -> Iterator[str]:
    """Each built-in kind. A key that an earlier kind has alike is only named."""
    first_with: dict[object, str] = {}
    for entry in registry.entries():
        if (entry.role, entry.origin) != (role, "qnetfw"):
            continue
        owners = {o.name: first_with.setdefault(o, entry.kind) for o in options_of(entry.component)}
        shared = [name for name, kind in owners.items() if kind != entry.kind]
        heading, about, *own = keys(f"### `{entry.kind}`", entry.component, less=shared)
        if shared:
            about += f" As above, it has {', '.join(f'`{name}`' for name in shared)}."
        yield from (heading, about, *own)


def heading_rows() -> Iterator[tuple[str, str, str, str]]:
    """A field that stations and users have alike stands once."""
    both = [column for column in sites.STATION_COLUMNS if column in sites.USER_COLUMNS]
    columns = {
        "sites": (*both, *ONE_CELL_COLUMNS),
        "stations": [column for column in sites.STATION_COLUMNS if column not in both],
        "users": [column for column in sites.USER_COLUMNS if column not in both],
        "links": sites.LINK_COLUMNS,
        "pairs": PAIR_COLUMNS[:2],
        "backbone": BACKBONE_COLUMNS,
    }
    for name, own in columns.items():
        for column in own:
            yield name, f"`{column.name}`", "text" if column.text else column.rule, ", ".join(column.aliases)


def sections() -> Iterator[str]:
    yield "# Spec reference"
    yield (
        "Every key of a spec and of the built-in components. [Specs](spec.md) explains the format, and "
        "`qnetfw plugins` adds the installed plugins. `make reference` generates this page."
    )
    yield from keys("## Top level", Spec, about=False)
    yield from keys("## `strategy`", Strategy, about=False)
    yield from keys("## `strategy.costs`", CostOptions)
    yield from keys("## `strategy.survive`", Survive)
    yield from keys("## `strategy.demand_in`, as a table", Bbm92)
    yield from keys("## `hardware.NAME`", Hardware)
    yield from keys("## `topology.backbone`, as a range", InRange)
    yield "## `conditions`"
    yield "It has either `cases`, or the keys of a study's [file axis](#file), for keys of the channel only."
    yield from keys("### Named conditions", NamedConditions)
    yield from keys("## `report`", Report, about=False)
    for role, key in ROLE_KEYS.items():
        yield f"## `{key}`"
        if role in SLOTS:
            yield f"The default kind is `{SLOTS[role][1]}`."
        yield from components(role)
    yield from keys("## `topology.buildings`", BuildingsFile)
    yield from keys("### `topology.buildings.columns`", BuildingColumns)
    yield from keys("## `topology.surface`", SurfaceFile)
    yield from keys("## Tables in files", TableFile, about=False)
    yield from keys("### Pairs and fibres", BackboneFile, about=False, less=TableFile.model_fields)
    yield from keys("### A column", ColumnSource)
    yield "### Usual headings"
    yield "A heading in a file matches in any case, and with any spaces and punctuation."
    yield table(("Table", "Field", "Values", "Other headings"), heading_rows())
    stems, endings = (", ".join(word for words in each.values() for word in words) for each in (STEMS, ENDINGS))
    yield f"A part of an angle is headed by one of {stems}; and then one of {endings}."
    yield from keys("## `study`", Study)
    yield from keys("### Values", ValuesAxis)
    yield from keys("### Cases", CasesAxis)
    yield from keys("### File", FileAxis, less=FileFormat.model_fields)
    yield "It also has `file`, and the other keys of [tables in files](#tables-in-files)."
    yield "## Limits"
    yield "Input beyond these is refused before its memory is allocated. Sizes hold for packed files after unpacking."
    yield (
        f"A run needs {limits.LEAST_LINK_BYTES / 1e3:g} to {limits.LINK_BYTES / 1e3:g} GB for each million links. A "
        "network that cannot fit in the machine's memory, or under the process's limit, is refused too."
    )
    yield table(
        ("What", "Limit"),
        [
            ("A spec file", f"{limits.MAX_SPEC_BYTES >> 20:,} MiB"),
            ("A CSV or TSV file", f"{limits.MAX_TABLE_BYTES >> 20:,} MiB"),
            ("Its lines", f"{limits.MAX_LINES:,}"),
            ("Its rows before `where`", f"{limits.MAX_LINKS:,}"),
            ("A table or map in any other format", f"{limits.MAX_DOCUMENT_BYTES >> 20:,} MiB"),
            ("A worksheet's cells, from A1 to its last value", f"{limits.MAX_SHEET_CELLS:,}"),
            ("Elements in KML or GPX", f"{limits.MAX_ELEMENTS:,}"),
            ("Levels of nesting", f"{limits.MAX_NESTING}"),
            ("Stations, and users", f"{limits.MAX_SITES:,}"),
            (
                "Links",
                f"{limits.MAX_LINKS:,}, which need about {limits.MAX_LINKS * limits.LINK_BYTES / 1e9:g} GB of memory",
            ),
            ("Footprints in a file", f"{limits.MAX_FOOTPRINTS:,}"),
            ("Their vertices", f"{limits.MAX_VERTICES:,}"),
            ("A raster's cells in the box around the sites", f"{limits.MAX_CELLS:,}"),
            ("A study's axes", f"{limits.MAX_STUDY_AXES}"),
            ("A study's points", f"{limits.MAX_STUDY_POINTS:,}"),
            ("A study's runs", f"{limits.MAX_STUDY_RUNS:,}"),
            ("Values stored by `study.keep`", f"{limits.MAX_KEPT_VALUES:,}"),
            ("Outages or conditions × links in an exported model", f"{limits.MAX_OUTAGE_COLUMNS:,}"),
            ("Cells in `to_matrix`", f"{limits.MAX_MATRIX_CELLS:,}"),
        ],
    )


if __name__ == "__main__":
    text = "\n\n".join(sections()) + "\n"
    if "--check" not in sys.argv:
        PAGE.write_text(text, encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != text:
        raise SystemExit("docs/spec-reference.md is out of date. Run: make reference")
