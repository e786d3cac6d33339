"""A series' folder of format 2 holds its set points and shares, but of its inputs only a digest."""

from pathlib import Path
from typing import Any

from ccopf.errors import InputError
from ccopf.study.series.inputs import SeasonInputs


def lacks(folder: Path) -> str:
    return (
        f"{folder} was written by ccopf 0.2, which kept no inputs, flows, prices or totals in MWh and $, so it cannot "
        "give those, nor a single period; run the same series into it again, which adds them and keeps its dispatches"
    )


def other_inputs(folder: Path, change: str) -> InputError:
    return InputError(
        f"--out {folder} holds a series of other inputs: {change}. A folder goes on only with later periods and with "
        "actuals that were empty; undo the change, or give a new folder"
    )


def take_over(folder: Path, mark: dict[str, Any], inputs: SeasonInputs) -> None:
    raise other_inputs(folder, "it was written by ccopf 0.2")
