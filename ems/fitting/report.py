"""The estimates as JSON."""

from __future__ import annotations

from typing import Any

from ems.fitting.estimate import Comparison, Estimate, rounded


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    evidence = estimate.evidence
    return {
        "device": estimate.device,
        "figure": estimate.figure,
        "status": estimate.status,
        **_comparison_json(estimate.value),
        "hours": round(evidence.hours, 2) if evidence else 0.0,
        "rejected_hours": round(evidence.rejected_hours, 2) if evidence else 0.0,
        "load_range_kw": _range_json(evidence.load_range_kw if evidence else None),
        "soc_range_percent": _range_json(evidence.soc_range_percent if evidence else None),
        "curve": [
            {"load_kw": rounded(kw), **_comparison_json(each)}
            for kw, each in estimate.curve.items()
        ],
        "missing_points": list(estimate.missing),
        "note": estimate.note,
    }


def _comparison_json(value: Comparison | None) -> dict[str, float | None]:
    if value is None:
        return dict.fromkeys(("stated", "fitted", "uncertainty", "change_percent"))
    stated = value.stated
    return {
        "stated": None if stated is None else rounded(stated, 6),
        "fitted": rounded(value.fitted, 6),
        "uncertainty": rounded(value.uncertainty, 2),
        "change_percent": round(100 * (value.fitted / stated - 1), 2) if stated else None,
    }


def _range_json(ends: tuple[float, float] | None) -> list[float] | None:
    return [round(end, 1) + 0.0 for end in ends] if ends else None
