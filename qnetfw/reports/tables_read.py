"""How a spec's tables were understood, for `qnetfw check`."""

from qnetfw.errors import listed, printable, shown
from qnetfw.inputs.files import Files
from qnetfw.model.network import Network
from qnetfw.pipeline.unused_columns import unused_headings
from qnetfw.reports.text import short, table

_HEADINGS_SHOWN = 20
_WIDEST_VALUES = 60


def reading_lines(files: Files, network: Network | None) -> list[str]:
    """For each file: its sheet, each field's column, unit and range, and the columns that are left over."""
    lines = []
    for reading in files.readings.values():
        sheet = f", sheet {shown(reading.sheet)}" if reading.sheet else ""
        rows = [
            (each.name, short(each.heading, 40), each.unit, short(each.values, _WIDEST_VALUES))
            for each in reading.fields
        ]
        own = table(("Field", "Column", "Unit", "Values"), rows, "<<<<")
        unused = unused_headings(reading, network, files)
        if named := [heading for heading in reading.left_over if heading not in unused]:
            own.append(f"Used by the strategy or the hardware: {listed(named, _HEADINGS_SHOWN)}")
        if unused:
            own.append(f"Not used: {listed(unused, _HEADINGS_SHOWN)}")
        lines += ["", printable(f"{reading.place}{sheet}: {reading.rows}"), *(f"  {printable(line)}" for line in own)]
    return lines
