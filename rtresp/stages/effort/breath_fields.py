"""From the columns that the stage fills to the fields of a `breath` message."""

import math
from typing import Any

from rtresp.arrays import Floats
from rtresp.dsp.inspiration import COLUMNS, FIT_COEFFICIENTS
from rtresp.profile import CurveModel


def effort_fields(inspiration: Floats, model: CurveModel) -> dict[str, Any]:
    """Those that were measured, for one row of `Block.breaths`."""

    def value(name: str) -> float:
        return float(f"{inspiration[COLUMNS[name]]:.6g}")

    if math.isnan(inspiration[COLUMNS["pes_swing"]]):
        return {}
    if math.isnan(value("ifl_pes")):
        return {"pes_swing": value("pes_swing")}
    return {
        "pes_swing": value("pes_swing"),
        "ifl_pes": bool(value("ifl_pes")),
        "clark": int(value("clark")),
        "resistance": value("resistance"),
        "fit_model": model,
        "fit_coefficients": [k for k in map(value, FIT_COEFFICIENTS) if not math.isnan(k)],
        "fit_error": value("fit_error"),
        "fit_ifl": bool(value("fit_ifl")),
    }
