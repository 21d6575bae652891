"""Real data sets: a folder each, with one CSV a group and perhaps `labels.csv`."""

from pathlib import Path

import pandas as pd

from benchmarks.workloads import Groups


def data_sets(parent: Path | None) -> list[Path]:
    return sorted(filter(Path.is_dir, parent.iterdir())) if parent else []


def group_files(folder: Path) -> list[Path]:
    return sorted(set(folder.glob("*.csv")) - {folder / "labels.csv"})


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    return {path.stem: pd.read_csv(path, index_col=0) for path in group_files(folder)}


def read_data_set(folder: Path) -> Groups:
    """Rows are paired by their labels."""
    tables = read_tables(folder)
    paired = pd.concat(tables, axis=1)
    return [paired[name].to_numpy(dtype=float) for name in tables]
