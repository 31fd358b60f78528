"""One row of results. The same names serve exports, MLflow and Python."""

from collections.abc import KeysView
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

from raresim_dist.caveats import as_caveats
from raresim_dist.display.text import counted, cut, interval, number, output_lines, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FINISHED = ("done", "exhausted", "skipped")
_MOST_OUTPUTS = 5  # that are printed, so that a result stays a few lines


@dataclass(frozen=True)
class Result:
    """The outcome of one estimator on one model: the estimate, how far to trust it, and what it cost.

    A field is read as `result.estimate` or as `result["estimate"]`, and `dict(result)` has them all. None stands for
    undefined. `result.plot()` draws how the estimate converged.

    Parameters
    ----------
    model, estimator : str
        Their names.
    params : dict
        Their parameters, under dotted keys such as "model.level".
    replicate, stream : int
        The number of this independent repeat, and that of its stream of random numbers.
    status : str
        "done"; "exhausted", if a cap came before the precision; "partial"; "failed"; or "skipped".
    reason : str, optional
        Why it stopped.
    estimate, std_error, relative_error : float, optional
        The last is `std_error` over the size of `estimate`.
    ci_low, ci_high, confidence : float, optional
        The confidence interval, and its level.
    samples : int
        Replications. One may be a path, a whole splitting tree or a randomised point set.
    work, cpu_seconds : float
        Model steps or evaluations, and CPU time. Both include preparing, and neither compiling.
    wnv, wnrv : float, optional
        The work-normalised variance and relative variance: `std_error`² and `relative_error`², times `cpu_seconds`.
    speedup, step_speedup : float, optional
        Crude Monte Carlo's cost for the same precision over this one's, in time and in work.
    exact : float, optional
        The exact answer, where one is cheap. It is worked out apart from the estimate.
    warnings, warning_codes : list of str
        Reasons to doubt the estimate: a text for people, and a code for programs.
    extra : dict
        The estimator's and the model's own findings.
    diagnostics : dict
        Measures of how much of the estimate rests on a few replications.
    pairing : dict, optional
        Residuals by batch, for differences between cells with common random numbers.
    cell, problem : str
        The keys of the cell and of its model.
    outdated : bool
        Its code or data has changed since it ran.
    hosts, cpus : list of str
        Where it ran.
    solved : bool
        Preparing computed the answer, so there is no speed-up and no rank.
    outputs : dict
        Further results by name, each with `estimate`, `std_error`, `ci_low` and `ci_high`.
    correlation : dict
        That of the sampling errors of the estimate and the outputs, by their two names.
    history : list of dict
        `samples`, `work`, `cpu_seconds`, `estimate` and `std_error` along the way, about seven times for each tenfold
        of samples. Only `raresim_dist.estimate` fills it; stored rows and exports leave it out.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> result = estimate("mm1_wait", "siegmund", relative_error=0.002)
    >>> print(result.status, f"{result['estimate']:.1e}")
    done 8.5e-10
    >>> result.plot().get_xlabel()
    'work'
    """

    model: str
    estimator: str
    params: dict[str, Any]
    replicate: int
    stream: int
    status: str
    reason: str | None = None
    estimate: float | None = None
    std_error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    relative_error: float | None = None
    samples: int = 0
    work: float = 0
    cpu_seconds: float = 0.0
    wnv: float | None = None
    wnrv: float | None = None
    speedup: float | None = None
    step_speedup: float | None = None
    exact: float | None = None
    warnings: list[str] = field(default_factory=list)
    extra: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    pairing: dict[str, Any] | None = None
    confidence: float = 0.95
    cell: str = ""
    problem: str = ""
    outdated: bool = False
    hosts: list[str] = field(default_factory=list)
    cpus: list[str] = field(default_factory=list)
    solved: bool = False
    outputs: dict[str, dict[str, float | None]] = field(default_factory=dict)
    correlation: dict[str, dict[str, float]] = field(default_factory=dict)
    warning_codes: list[str] = field(default_factory=list)
    history: list[dict[str, float | None]] = field(default_factory=list, compare=False)

    def __post_init__(self) -> None:
        if len(self.warning_codes) != len(self.warnings):
            object.__setattr__(self, "warning_codes", [warning.code for warning in as_caveats(self.warnings)])
        object.__setattr__(self, "warnings", list(map(str, self.warnings)))

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks some fields, and gets their defaults."""
        Result.__init__(self, **state)

    def __repr__(self) -> str:
        lines = [f"  {label:10}{text}".rstrip() for label, text in self._lines()]
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        lines = [f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>" for label, text in self._lines()]
        return f"<div><b>{escape(self._title())}</b><table>{''.join(lines)}</table></div>"

    def keys(self) -> KeysView[str]:
        """The names of the fields."""
        return vars(self).keys()

    def as_row(self) -> dict[str, Any]:
        """The fields that are stored and exported: all but `history`."""
        return {name: value for name, value in vars(self).items() if name != "history"}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimate and its interval against work, with the exact value if it is known, and return the axes.

        They are on a new figure that pyplot does not know of, with the largest outputs beside them. A notebook shows
        it, and `result.plot().figure.savefig("result.png")` saves it. Given `ax`, such as `pyplot.gca()` for a
        window, it draws there, and leaves out the outputs.
        """
        from raresim_dist.display.convergence import plot  # Matplotlib is slow to load

        return plot(self.as_row(), self.history, ax)

    def _title(self) -> str:
        return cut(f"Result of {self.estimator} on {self.model}", 100)

    def _lines(self) -> list[tuple[str, str]]:
        """Labels and texts, for what there is to say."""
        lines = [("estimate", self._estimate_text())]
        if self.ci_high is not None:
            lines.append(("interval", f"{interval(self.ci_low, self.ci_high)} at {100 * self.confidence:g}%"))
        if self.exact is not None:
            lines.append(("exact", number(self.exact)))
        for place, output in enumerate(output_lines(self.outputs, _MOST_OUTPUTS)):
            lines.append(("" if place else "outputs", "  ".join(output)))
        lines.append(("status", f"{self.status}: {self.reason}" if self.reason else self.status))
        if "chosen" in self.extra:
            lines.append(("chose", str(self.extra["chosen"])))
        cost = f"{counted(self.samples, 'sample')}, work {self.work:,.0f}, {number(self.cpu_seconds, 2)} s of CPU"
        lines.append(("cost", f"{cost}, speed-up {number(self.speedup, 2)}" if self.speedup else cost))
        return lines + [("warning", warning) for warning in self.warnings]

    def _estimate_text(self) -> str:
        if self.estimate is None:
            return "none"
        if self.std_error is None:
            return number(self.estimate) if self.estimate else "0 (no hits)"
        text = f"{number(self.estimate)} ± {number(self.std_error, 2)}"
        if self.solved:
            return f"{text} (solved)"
        return text if self.relative_error is None else f"{text} (relative error {percent(self.relative_error)})"
