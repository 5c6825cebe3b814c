"""The audit on errors that nobody planted: python benchmarks/errata.py DATA_FOLDER

errata/wrong_cells.csv lists the documented wrong cells of four tables. The figures go to results/errata.csv.
"""

import sys
import warnings
from pathlib import Path

import resumable  # first, since it sets the threads

# isort: split
import pandas as pd

from paris_lightning.audit import audit


def scored(table, wrong_cells):
    """A row is flagged if it is wrong or doubtful, and named if the audit points to one of its wrong cells."""
    verdicts = audit(table.iloc[:, 1:], table.iloc[:, 0]).set_index("row")
    flagged = verdicts[verdicts["verdict"].isin(["wrong", "doubtful"])]
    columns = wrong_cells.groupby("row")["column"].agg(set)
    found = flagged.index.intersection(columns.index)
    return {
        "wrong_rows": len(columns),
        "flagged": len(found),
        "named": sum(flagged["column"][row] in columns[row] for row in found),
        "others_flagged": (len(flagged) - len(found)) / (len(table) - len(columns)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = Path(sys.argv[1])
    by_file = pd.read_csv(data / "errata/wrong_cells.csv").groupby("file")
    lines = {Path(file).stem: scored(pd.read_csv(data / file), cells) for file, cells in by_file}
    resumable.publish("errata", table := pd.DataFrame(lines).T.rename_axis("table"))
    print(table.round(4).to_string())
