"""The finished runs of a study, kept in SQLite so that a stopped study can carry on."""

import contextlib
import hashlib
import inspect
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import cloudpickle
import numpy as np

from qnetfw import registry
from qnetfw.errors import SpecError
from qnetfw.inputs.files import Files
from qnetfw.study import keeping
from qnetfw.study.grid import Grid
from qnetfw.study.records import RECORD, Batch

_APPLICATION_ID = 0x716E6677


def fingerprint(grid: Grid, files: Files) -> str:
    """A hash of all that a study's results depend on: its points, input files, versions and components' code."""
    models = [*(topology for _, topology in grid.networks), *grid.strategies, grid.report]
    models += [model for each in grid.equipments for model in (each.channel, *each.hardware.values())]
    facts = [
        [model.model_dump(mode="json") for model in models],
        [list(each.hardware) for each in grid.equipments],
        [seed for seed, _ in grid.networks],
        [grid.snapshots, grid.keep, str(RECORD), files.hashes(), registry.versions(grid.components())],
        grid.conditions
        and [grid.conditions.settings, grid.conditions.setting_of.tolist(), grid.conditions.hours.tolist()],
        grid.conditions and grid.conditions.order is not None and grid.conditions.order.tolist(),
    ]
    digest = hashlib.sha256(json.dumps(facts, default=str).encode() + grid.points.tobytes())
    for component in dict.fromkeys(map(type, grid.components())):
        try:
            digest.update(Path(inspect.getfile(component)).read_bytes())
        except (OSError, TypeError):  # A class from a notebook has no file.
            digest.update(_code_of(component))
    return digest.hexdigest()


def _code_of(component: type) -> bytes:
    methods = [method for _, method in inspect.getmembers(component, inspect.isfunction)]
    try:
        return b"".join(cloudpickle.dumps(method) for method in methods if method.__module__ == component.__module__)
    except Exception:
        return str(id(component)).encode()


class Checkpoint:
    """Batches by study. Those of a changed study stay in the file unused, in case the change is undone."""

    def __init__(self, path: Path, study: str) -> None:
        self._path, self._study = path, study
        try:
            self._database = self._open()
        except (sqlite3.Error, OSError) as error:
            raise SpecError(
                f"{path}: cannot be used as a checkpoint ({error}). Remove it, or choose another."
            ) from None

    def _open(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._path, timeout=60, isolation_level=None)
        try:
            foreign = database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID
            if foreign and database.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise sqlite3.OperationalError("it is another program's database")
            sound = database.execute("PRAGMA quick_check").fetchone()[0] == "ok"
        except sqlite3.DatabaseError as error:
            database.close()
            if isinstance(error, sqlite3.OperationalError) or self._path.suffix != ".checkpoint":
                raise
            sound = False
        if not sound:  # A power cut or a full disk has damaged it: start again.
            database.close()
            self._path.unlink()
            database = sqlite3.connect(self._path, timeout=60, isolation_level=None)
        database.execute("PRAGMA synchronous = OFF")  # A killed process loses nothing even so.
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute("CREATE TABLE IF NOT EXISTS finished (study, runs, records, notes, kept, digest)")
        return database

    def load(self) -> Iterator[Batch]:
        """The batches saved so far."""
        query = "SELECT runs, records, notes, kept, digest FROM finished WHERE study = ?"
        for runs, records, notes, kept, digest in self._database.execute(query, (self._study,)):
            if digest == _digest(runs, records, notes, kept):
                texts, units = map(set, json.loads(notes))
                arrays = np.frombuffer(runs, "<i8"), np.frombuffer(records, RECORD)
                yield Batch(*arrays, notes=texts, units=units, kept=keeping.from_bytes(kept))

    def save(self, batch: Batch) -> None:
        """Failed runs are left out, so that they are tried again."""
        good = batch.records["status"] > 0
        runs, records = batch.runs[good].astype("<i8").tobytes(), batch.records[good].tobytes()
        notes = json.dumps([sorted(batch.notes), sorted(batch.units)]).encode()
        parts = runs, records, notes, keeping.to_bytes(batch.kept)
        row = self._study, *parts, _digest(*parts)
        # If another run of the same study has finished and removed the file, this one goes on without.
        with contextlib.suppress(sqlite3.OperationalError):
            self._database.execute("INSERT INTO finished VALUES (?, ?, ?, ?, ?, ?)", row)

    def close(self) -> None:
        self._database.close()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()
