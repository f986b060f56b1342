"""The values printed in the paper's Tables 2 to 5."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd


def printed_tables() -> pd.DataFrame:
    """Return one row per equation and method. These are the paper's numbers, not ours."""
    with files("kp_pinns.paper").joinpath("tables_2_to_5.csv").open("rb") as file:
        return pd.read_csv(file)
