"""The rows on disk: Parquet files that are each written whole or not at all.

Files of an earlier format stay as they are, and are brought up to date as they are read.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mccbench.running.task import STORED_COLUMNS
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write

FORMAT_VERSION = 4
FLUSH_SECONDS = 1.0
MERGE_FROM = 200  # files

_TEXT = pa.dictionary(pa.int32(), pa.string())
SCHEMA = pa.schema(
    {
        name: _TEXT if column.type == "text" else pa.type_for_alias(column.type)
        for name, column in STORED_COLUMNS.items()
    },
    metadata={"mccbench_format_version": str(FORMAT_VERSION)},
)


def check_version(version: object, path: Path) -> None:
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path} has format version {version}, but this mccbench reads 1 to {FORMAT_VERSION}: upgrade it"
        )


class Store:
    """A result folder's rows. Files are numbered, and of two rows for one job and draw the later one counts."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "rows"
        self._waiting: list[Any] = []
        self._recent: list[Path] = []
        self._flushed_at = time.monotonic()

    def files(self) -> list[Path]:
        return sorted(self.folder.glob("part-*[0-9].parquet"))

    def read(self, columns: list[str] | None = None) -> Any:
        """All rows as an Arrow table, oldest first."""
        tables = [SCHEMA.empty_table().select(columns or SCHEMA.names)]
        return pa.concat_tables(tables + [_read(path, columns) for path in self.files()])

    def add(self, columns: dict[str, Any], length: int) -> None:
        """A string or a truth value stands for a whole column of it, and a column that is left out is null."""
        self._waiting.append(pa.table([_column(columns.get(f.name), f.type, length) for f in SCHEMA], schema=SCHEMA))

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed_at >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._recent.append(self._write(pa.concat_tables(self._waiting).combine_chunks()))
            self._waiting.clear()
        if len(self._recent) >= MERGE_FROM:
            self._merge(self._recent)
        self._flushed_at = time.monotonic()

    def finish(self) -> None:
        self.flush()
        self._merge(self._recent)

    def clear(self) -> None:
        for path in self.files():
            path.unlink()

    def remove_leftovers(self) -> None:
        """Delete the half-written files of a run that was killed."""
        for path in [*self.folder.glob(".part-*.tmp"), *self.folder.parent.glob(".runs.csv.*.tmp")]:
            path.unlink()

    def _merge(self, paths: list[Path]) -> None:
        # Killed between the two steps, this leaves rows twice, which reading allows for.
        if len(paths) > 1:
            self._write(pa.concat_tables(_read(path, None) for path in paths).combine_chunks())
            for path in paths:
                path.unlink()
        paths.clear()

    def _write(self, table: Any) -> Path:
        self.folder.mkdir(exist_ok=True)
        number = max((int(path.stem.rpartition("-")[2]) for path in self.files()[-1:]), default=0) + 1
        path = self.folder / f"part-{number:08}.parquet"
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            pq.write_table(table, file, compression="zstd", row_group_size=200_000)
        return path


def _read(path: Path, columns: list[str] | None) -> Any:
    try:
        with pq.ParquetFile(path) as file:
            version = (file.schema_arrow.metadata or {}).get(b"mccbench_format_version", b"none").decode()
            check_version(version, path)
            if int(version) == FORMAT_VERSION:
                return file.read(columns, use_threads=False)
            table = file.read(use_threads=False)
            for migrate in _MIGRATIONS[int(version) - 1 :]:
                table = migrate(table)
            return table.select(SCHEMA.names).cast(SCHEMA).select(columns or SCHEMA.names)
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it, and bench will compute its rows again") from None


def _from_format_1(table: Any) -> Any:
    """Format 1 refused files that hold NaN, so none of its rows is of a bad input."""
    return table.append_column("bad_input", _column(False, pa.bool_(), len(table)))


def _from_format_2(table: Any) -> Any:
    """In format 2, every row is about capacity, and has no load."""
    rows = table.select(["status", "feasible", "sum_rate", "alpha"]).to_pandas()
    # This tells a precoding from a channel's certificate. On networks, the solver's role was always declared.
    precoded = rows["sum_rate"].notna() & rows["alpha"].isna()
    added = {
        "value": table["sum_rate"],
        "bound": table["upper_bound"],
        "bound_is_tight": pa.array(rows["status"].isin(["optimal", "feasible"]) | (precoded & ~rows["feasible"])),
        "precoded": pa.array(precoded),
        "load": pa.nulls(len(table), pa.float32()),
    }
    for name, column in added.items():
        table = table.append_column(name, column)
    return table


def _from_format_3(table: Any) -> Any:
    """In format 3, no solver gets an estimate."""
    for name in ("true_value", "true_load"):
        table = table.append_column(name, pa.nulls(len(table), pa.float64()))
    return table


_MIGRATIONS = (_from_format_1, _from_format_2, _from_format_3)


def _column(values: Any, kind: Any, length: int) -> Any:
    if values is None:
        return pa.nulls(length, kind)
    if isinstance(values, bool):
        return pa.array(np.full(length, values))
    if isinstance(values, str):
        return pa.DictionaryArray.from_arrays(np.zeros(length, np.int32), [values])
    return pa.array(values, kind)
