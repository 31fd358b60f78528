"""The columns, order and charts that MLflow's table of runs opens with.

MLflow keeps a shared view in a tag of the experiment. The format is its own and undocumented, so a test opens
the link in a browser.
"""

import json
from typing import Any

TAG = "mlflow.sharedViewState.raresim"
_WIDTHS = {"Estimate": 110, "Interval": 175, "Exact": 110, "Rel. error": 100, "WNRV": 90, "Speed-up": 105,
           "State": 170, "warnings": 420}  # fmt: skip
_LINES = {
    "relative_error": "Relative error against samples",
    "estimate_over_exact": "Estimate over the exact value, against samples",
    "log10_estimate": "log10 of the estimate against samples",
}


def page_of(experiment: Any) -> str:
    """The part of the link that follows the server's address."""
    view = "viewStateShareKey=raresim&" if TAG in experiment.tags else ""
    return f"/#/experiments/{experiment.experiment_id}/runs?{view}workflowType=machine_learning"


def view_state(longest_name: int) -> str:
    widths = {f"tags.`{name}`": width for name, width in _WIDTHS.items()}
    common = {"isGenerated": False, "deleted": False, "metricSectionId": "convergence", "runsCountToCompare": 100}
    line = {"type": "LINE", "xAxisKey": "step", "xAxisScaleType": "log", "lineSmoothness": 0, "range": {}}
    charts = [
        common | line | {"uuid": key, "metricKey": key, "displayName": title, "displayPoints": False}
        | {"scaleType": "log" if key == "relative_error" else "linear"}
        for key, title in _LINES.items()
    ]  # fmt: skip
    bar = {"type": "BAR", "uuid": "cost", "metricKey": "log10_wnrv", "displayName": "log10 of wnrv; less is better"}
    state = {
        "orderByKey": "metrics.`wnrv`",
        "orderByAsc": True,
        "selectedColumns": list(widths),
        "columnOrder": list(widths),
        "columnWidths": widths | {"attributes.`Run Name`": min(max(90 + 7 * longest_name, 260), 520)},
        "runsHiddenMode": "FIRST_20_RUNS",
        "autoRefreshEnabled": True,
        "compareRunSections": [{"uuid": "convergence", "name": "Convergence", "display": True, "isReordered": True,
                                "columns": 2}],
        "compareRunCharts": [*charts, common | bar],
        "isAccordionReordered": True,
    }  # fmt: skip
    return json.dumps(state, separators=(",", ":"))
