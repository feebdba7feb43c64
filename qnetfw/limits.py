"""The largest inputs that qnetfw accepts. Each is checked before the memory is allocated."""

from qnetfw.errors import SpecError

MAX_SPEC_BYTES = 32 * 2**20
MAX_TABLE_BYTES = 2**30
MAX_DOCUMENT_BYTES = 256 * 2**20
"""Any format but delimited text, since they take many times their size in memory."""
MAX_LINES = 64_000_000
"""Of a text table, empty ones included."""
MAX_SHEET_CELLS = 50_000_000
"""In the box from a worksheet's first cell to its last value, all of which is loaded."""
MAX_ELEMENTS = 20_000_000
MAX_PROBLEMS = 100
MAX_NESTING = 32
MAX_SITES = 5_000_000
MAX_LINKS = 30_000_000
MAX_FOOTPRINTS = 1_000_000
MAX_VERTICES = 10_000_000
MAX_CELLS = 100_000_000
"""Of a raster, in the box around the sites."""
MAX_STUDY_AXES = 16
MAX_STUDY_POINTS = 1_000_000
MAX_STUDY_RUNS = 50_000_000
MAX_KEPT_VALUES = 100_000_000
"""Of `study.keep`: the runs times the users or stations, summed over the variables."""
MAX_MATRIX_CELLS = 200_000_000
MAX_OUTAGE_COLUMNS = 2_000_000
"""In an exported model under `survive`."""
MAX_LENGTH_M = 1e12
MAX_RATE = 1e30
"""Keeps every sum and product of rates finite."""


def check_link_count(count: float, mend: str) -> None:
    """Refuse a network of more than `MAX_LINKS` links."""
    if count > MAX_LINKS:
        raise SpecError(f"topology: this makes {count:,.0f} links or more; the limit is {MAX_LINKS:,}. {mend}")
