"""The columns, order and charts that MLflow's table of runs opens with.

MLflow keeps a shared view in a tag of the experiment. The format is its own and undocumented, so a test opens
the link in a browser.
"""

import json
from typing import Any

VIEW_TAG = "mlflow.sharedViewState.raresim"
_WIDTHS = {"Estimate": 105, "Interval": 175, "Exact": 105, "Rel. error": 95, "WNRV": 80, "Speed-up": 95,
           "State": 190, "warnings": 600}  # fmt: skip
_LINES = {"relative_error": "log", "estimate_over_exact": "linear", "log10_estimate": "linear"}


def page_of(experiment: Any) -> str:
    """The part of the link that follows the server's address."""
    view = "viewStateShareKey=raresim&" if VIEW_TAG in experiment.tags else ""
    return f"/#/experiments/{experiment.experiment_id}/runs?{view}workflowType=machine_learning"


def experiment_tags(longest_name: int) -> dict[str, str]:
    columns = {f"tags.`{name}`": width for name, width in _WIDTHS.items()}
    widths = {"attributes.`Run Name`": min(max(70 + 7 * longest_name, 240), 520)} | columns
    chart = {"isGenerated": False, "deleted": False, "metricSectionId": "convergence", "runsCountToCompare": 100}
    line = chart | {"type": "LINE", "xAxisKey": "step", "xAxisScaleType": "log", "lineSmoothness": 0, "range": {}}
    section = {"uuid": "convergence", "name": "Convergence", "display": True, "isReordered": True, "columns": 2}
    view = {
        "orderByKey": "metrics.`wnrv`",
        "orderByAsc": True,
        "selectedColumns": list(columns),
        "columnOrder": list(widths),  # only these get their widths
        "columnWidths": widths,
        "runsHiddenMode": "FIRST_20_RUNS",
        "isAccordionReordered": True,
        "compareRunSections": [section],
        "compareRunCharts": [
            *(line | {"uuid": key, "metricKey": key, "scaleType": scale} for key, scale in _LINES.items()),
            chart | {"type": "BAR", "uuid": "cost", "metricKey": "log10_wnrv"},
        ],
    }
    return {VIEW_TAG: json.dumps(view, separators=(",", ":")), "mlflow.experimentKind": "custom_model_development"}
