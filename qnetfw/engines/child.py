"""Runs an engine on a large model in a child process, which can be stopped when its time is up.

CBC and HiGHS look at the clock only between steps, and on a large model one step can take minutes.
"""

import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

from qnetfw.engines.milp import Engine, Milp, MilpLimits, MilpResult

_LARGE_COLUMNS = 10_000


def guarded(engine: Engine, milp: Milp, limits: MilpLimits) -> MilpResult:
    """The engine's result, at most 2 s and 5% after the time limit. `engine` is a module-level function."""
    if len(milp.cost) < _LARGE_COLUMNS or limits.time_limit_s > 1e6:
        return engine(milp, limits)
    with tempfile.TemporaryDirectory(prefix="qnetfw-") as folder:
        path = Path(folder, "model")
        path.write_bytes(pickle.dumps((engine, milp, limits, time.time())))
        code = "import sys; from qnetfw.engines.child import serve; serve(sys.argv[1], int(sys.argv[2]))"
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-c", code, str(path), str(os.getpid())],
                capture_output=True,
                timeout=limits.time_limit_s * 1.05 + 2,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                check=False,
            )
        except subprocess.TimeoutExpired:
            return MilpResult(status="stopped", bound=-math.inf)
        if child.returncode:
            cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RuntimeError(f"the MILP engine ended with status {child.returncode}. {cause}")
        result: MilpResult = pickle.loads(path.read_bytes())
    return result


def serve(name: str, parent: int) -> None:
    """The child's side: replace the model in the file by its result."""
    exit_with(parent)
    path = Path(name)
    engine, milp, limits, sent = pickle.loads(path.read_bytes())
    left = max(0.01, limits.time_limit_s - (time.time() - sent))
    path.write_bytes(pickle.dumps(engine(milp, replace(limits, time_limit_s=left))))


def exit_with(parent: int) -> None:
    """End this process soon after its parent ends, even if that was killed."""

    def watch() -> None:
        while os.getppid() == parent or os.name == "nt":
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
