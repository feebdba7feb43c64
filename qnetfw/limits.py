"""The largest inputs that qnetfw accepts. Each is checked before the memory is allocated."""

import contextlib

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
LEAST_LINK_BYTES, LINK_BYTES = 150, 300
"""The memory that a run takes for each link: at least, and for the total rate of a city."""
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
"""In an exported model under `survive` or a target."""
MAX_LENGTH_M = 1e12
MAX_RATE = 1e30
"""Keeps every sum and product of rates finite."""
OUT_OF_MEMORY = (
    f"out of memory. A run needs about {LINK_BYTES / 1e3:g} GB for each million links; allow it more, or use fewer"
)

_ALWAYS_FITTING_LINKS = 1_000_000


def check_link_count(count: float, mend: str) -> None:
    """Refuse a network of more than `MAX_LINKS` links, or of more than this process has the memory for."""
    if count > MAX_LINKS:
        raise SpecError(f"topology: this makes {count:,.0f} links or more; the limit is {MAX_LINKS:,}. {mend}")
    if count > _ALWAYS_FITTING_LINKS and count * LEAST_LINK_BYTES > (memory := _memory_limit()):
        raise SpecError(
            f"topology: this makes {count:,.0f} links or more, which need about {count * LINK_BYTES / 1e9:.1f} GB of "
            f"memory; this process can have {memory / 1e9:.1f} GB. {mend}"
        )


def _memory_limit() -> int:
    """The machine's memory and swap, or the process's own limit if that is less."""
    import psutil

    sizes = [psutil.virtual_memory().total + psutil.swap_memory().total]
    with contextlib.suppress(AttributeError):  # Not every platform has such limits.
        sizes.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(size for size in sizes if size > 0))
