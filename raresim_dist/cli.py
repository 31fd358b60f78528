"""The `raresim` command. Each command imports what it needs, so that the light ones start at once."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from raresim_dist import __version__
from raresim_dist.errors import InputError, RunError, whole_number
from raresim_dist.formats.suffixes import MODEL_FILE, PROPERTY_FILE
from raresim_dist.lazy import lasting
from raresim_dist.reporting.calls import call_rows, exported_calls
from raresim_dist.reporting.export import FORMATS, exported
from raresim_dist.reporting.failures import exported_failures
from raresim_dist.reporting.review import reviewed
from raresim_dist.reporting.terminal.commands import command
from raresim_dist.sweep.storage.ledger import Ledger, is_running, names_in
from raresim_dist.sweep.study.secrets import hidden, secrets_in, without_secrets
from raresim_dist.sweep.study.settings import Settings, folder_of
from raresim_dist.sweep.study.tracking import Tracking

if TYPE_CHECKING:
    from raresim_dist.sweep.study.cell import Cell

_WORDS = "RARESIM_ARGUMENTS"


def console() -> NoReturn:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    status = main(_private_arguments())
    if status > 128:  # an inline worker may be deep in a kernel, and all is saved
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def _private_arguments() -> list[str]:
    """Any user can read a process's arguments, so start afresh with their secrets in the environment instead."""
    words = sys.argv[1:]
    if _WORDS in os.environ:
        return json.loads(os.environ.pop(_WORDS))
    if any(map(secrets_in, words)) and sys.orig_argv[-len(words) :] == words:
        program = sys.orig_argv[1 : -len(words)]
        os.execve(
            sys.executable, [sys.executable, *program, *map(hidden, words)], os.environ | {_WORDS: json.dumps(words)}
        )
    return words


def main(words: Sequence[str]) -> int:
    """Exit status: 0 finished, 1 a cell or the sweep failed, 2 bad input, 128 + the signal when interrupted."""
    parser = _parser(words)
    arguments, more = parser.parse_known_args(words)  # overrides may stand on both sides of an option
    if more and (not hasattr(arguments, "overrides") or any(word.startswith("-") for word in more)):
        parser.error(f"unrecognized arguments: {' '.join(more)}")
    arguments.overrides = [*getattr(arguments, "overrides", ()), *more]
    try:
        return arguments.command(arguments)
    except (InputError, RunError) as error:
        print(f"raresim: {without_secrets(str(error), *words)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE


def _parser(words: Sequence[str] = ()) -> argparse.ArgumentParser:
    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            super().error(without_secrets(message, *words))

    parser = Parser(prog="raresim", description="Sweep rare-event estimators over models.")
    parser.add_argument("--version", action="version", version=f"raresim {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: Any, sweep: str | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=command.__doc__, description=command.__doc__)
        sub.set_defaults(command=command)
        if sweep:
            sub.add_argument("name", metavar="NAME", nargs="?" if sweep == "optional" else None)
        if name not in ("run", "init"):
            sub.add_argument(
                "--results-dir", type=lambda text: Path(text).expanduser(), default="results", metavar="DIR"
            )
        return sub

    run = add("run", _run)
    run.add_argument("overrides", nargs="*", metavar="[FILE] KEY=VALUE",
                     help="a study, or a PRISM or JANI model; and Hydra overrides, in which commas sweep")  # fmt: skip
    run.add_argument("--property", "-p", action="append", default=[], metavar="TEXT",
                     help="of a model file: its text, its name, or FILE.props:NAME; repeat it to sweep")  # fmt: skip
    run.add_argument("--const", action="append", default=[], metavar="NAME=VALUE",
                     help="constants of a model file, as in N=16,32,MAX=2")  # fmt: skip
    run.add_argument("--config-dir", "-cd", type=Path, action="append", default=[], metavar="DIR",
                     help="a folder with your own model/, estimator/ or experiment/")  # fmt: skip
    run.add_argument("--cfg", "-c", nargs="?", const="job", choices=("job", "all"), help="print the configs and stop")
    run.add_argument("--multirun", "-m", "--resolve", action="store_true", help="accepted, and always so")
    resume = add("resume", _resume, "required")
    resume.add_argument("overrides", nargs="*", default=[], metavar="KEY=VALUE", help="of budget, runner or tracking")
    for sweeping in (run, resume):
        sweeping.add_argument("--allow-failed-cells", action="store_true",
                              help="exit with 0 if the sweep ran to its end, even with failed cells")  # fmt: skip
    replay = add("replay", _replay, "required")
    replay.add_argument("cell", metavar="CELL", help="the cell's key, or its first characters")
    replay.add_argument("--chunk", type=int, metavar="N", help="without it, the preparation is run")
    replay.add_argument("--pdb", action="store_true", help="open the debugger where an error is raised")
    add("init", _init).add_argument("folder", type=Path, metavar="FOLDER")
    add("status", _status, "optional")
    export = add("export", _export, "required")
    export.add_argument("--format", choices=FORMATS, help="by default that of the output's ending, or json")
    export.add_argument("--output", "-o", type=Path, metavar="FILE", help="by default, standard output")
    instead = export.add_mutually_exclusive_group()
    instead.add_argument("--calls", action="store_true", help="the paid calls of costly functions, and not the rows")
    instead.add_argument("--failures", action="store_true", help="the samples of Failures models, and not the rows")
    report = add("report", _report, "required")
    report.add_argument("--output", "-o", type=Path, metavar="DIR", help="by default, the sweep's own folder")
    report.add_argument("--panels", type=int, default=12, metavar="N", help="the most to draw; by default 12")
    add("ui", _ui, "optional").add_argument("--port", type=int, help="by default 5000, or any that is free")
    add("list", _list).add_argument("--config-dir", "-cd", type=Path, action="append", default=[], metavar="DIR")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    """run a sweep; with no arguments, the quickstart"""
    with lasting():
        from raresim_dist.sweep.study.grid import cells_of
        from raresim_dist.sweep.study.queries import constant_overrides, query_axes
        from raresim_dist.sweep.study.study import Study

    files = [word for word in arguments.overrides if "=" not in word and not word.startswith("~")]
    words = [*constant_overrides(arguments.const), *(word for word in arguments.overrides if word not in files)]
    properties = [*filter(PROPERTY_FILE.fullmatch, files), *arguments.property]
    files = [file for file in files if file not in properties]
    model = next((file for file in files if _is_model_file(file, bool(properties))), None)
    if model:
        files.remove(model)
    if len(files) > 1:
        raise InputError(files[1], "is neither the one study file nor an override; write overrides as key=value")
    query = query_axes(model, properties)
    study = Study.load(Path(files[0]) if files else None, arguments.config_dir, words, query)
    cells = cells_of(study)
    settings = study.settings(cell.model.name for cell in cells)
    if arguments.cfg:
        from raresim_dist.reporting.terminal.listing import configs_text

        print(configs_text(cells, settings), end="")
        return 0
    with Ledger.writing(settings.folder) as ledger:
        return _sweep(cells, settings, ledger, {cell.key for cell in cells}, arguments.allow_failed_cells)


def _is_model_file(file: str, has_property: bool) -> bool:
    return bool(MODEL_FILE.fullmatch(file)) or (has_property and Path(file).suffix not in (".yaml", ".yml"))


def _resume(arguments: argparse.Namespace) -> int:
    """do what is missing of a sweep, and try its failed cells again"""
    with lasting():
        from raresim_dist.sweep.storage.enrol import resumed

    folder = folder_of(arguments.results_dir, arguments.name)
    with Ledger.reading(folder), Ledger.writing(folder) as ledger:  # reading refuses an unknown name
        return _sweep(*resumed(ledger, arguments.overrides), ledger, None, arguments.allow_failed_cells)


def _sweep(
    cells: Sequence["Cell"], settings: Settings, ledger: Ledger, shown: set[str] | None, allow_failed: bool
) -> int:
    from raresim_dist.launch import launch
    from raresim_dist.reporting.terminal.table import print_results, terminal

    end = launch(cells, settings, ledger, terminal(stderr=True))
    rows = [row for row in reviewed(ledger.rows()) if shown is None or row["cell"] in shown]
    print_results(terminal(), rows)
    if end.signal:
        print(f"Interrupted; what was done is saved. To go on:\n  {command('resume', settings)}")
        return 128 + end.signal
    if end.is_tracked:
        print(f"To compare the runs in MLflow:\n  {command('ui', settings)}")
    print(f"For a report with figures:\n  {command('report', settings)}")
    if all(row["status"] == "skipped" for row in rows):
        raise InputError("estimator", "none of the estimators can serve its model, for the reasons above")
    return int(not allow_failed and any(row["status"] == "failed" for row in rows))


def _replay(arguments: argparse.Namespace) -> int:
    """run one chunk of a cell again in this process, and store nothing"""
    from raresim_dist.sweep.execution.replay import replay
    from raresim_dist.sweep.study.loading import users_traceback

    with Ledger.reading(folder_of(arguments.results_dir, arguments.name)) as ledger:
        run = replay(ledger, arguments.cell, arguments.chunk)
    try:
        print(run())
    except Exception as error:
        print(error if isinstance(error, InputError) else users_traceback(error).rstrip(), file=sys.stderr)
        if arguments.pdb:
            import pdb

            pdb.post_mortem(error.__traceback__)
        return 1
    return 0


def _init(arguments: argparse.Namespace) -> int:
    """write a small working study to start from"""
    from raresim_dist.reporting.terminal.starter import write_starter

    print(write_starter(arguments.folder))
    return 0


def _status(arguments: argparse.Namespace) -> int:
    """show how far one sweep has come, or all of them"""
    from raresim_dist.reporting.terminal.listing import sweep_line
    from raresim_dist.reporting.terminal.table import print_results, terminal

    if arguments.name is None:
        lines = [sweep_line(arguments.results_dir / name) for name in names_in(arguments.results_dir)]
        print("\n".join(lines) or f"There is no sweep in {arguments.results_dir}.")
        return 0
    folder = folder_of(arguments.results_dir, arguments.name)
    with Ledger.reading(folder) as ledger:
        print_results(terminal(), reviewed(ledger.rows()))
    if is_running(folder):
        print(sweep_line(folder))
    return 0


def _export(arguments: argparse.Namespace) -> int:
    """write a sweep's rows as JSON, CSV or Parquet"""
    output: Path | None = arguments.output
    kind = arguments.format or (output.suffix[1:] if output and output.suffix[1:] in FORMATS else "json")
    with Ledger.reading(folder_of(arguments.results_dir, arguments.name)) as ledger:
        if output and output.resolve() == ledger.path.resolve():
            raise InputError("--output", f"{output} is the ledger itself; choose another file")
        if arguments.calls:
            content = exported_calls(call_rows(ledger), kind)
        elif arguments.failures:
            content = exported_failures(ledger.rows(), kind)
        else:
            content = exported(reviewed(ledger.rows()), kind)
    if output is None:
        if kind == "parquet" and sys.stdout.isatty():
            raise InputError("--output", "Parquet is not text; name a file for it")
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
        return 0
    try:
        output.write_bytes(content)
    except OSError as error:
        raise InputError("--output", f"cannot write {output}: {error.strerror}") from None
    if not arguments.format and output.suffix != f".{kind}":
        print(f"raresim: {output} holds JSON; --format chooses among {', '.join(FORMATS)}", file=sys.stderr)
    return 0


def _report(arguments: argparse.Namespace) -> int:
    """write one HTML page that compares a sweep's estimators, and its figures as files"""
    folder = folder_of(arguments.results_dir, arguments.name)
    panels = whole_number("--panels", arguments.panels, least=0)
    with Ledger.reading(folder) as ledger:
        from raresim_dist.reporting.html.page import write_report

        page = write_report(ledger, arguments.output or folder, panels)
    print(f"The report is {page}, and its figures are in {page.parent / 'figures'}.")
    return 0


def _ui(arguments: argparse.Namespace) -> int:
    """open the results in MLflow, on this machine only"""
    from raresim_dist.reporting.mlflow.ui import serve

    tracking, folder = Tracking(), None
    if arguments.name is not None:
        folder = folder_of(arguments.results_dir, arguments.name)
        with Ledger.reading(folder) as ledger:
            tracking = Tracking(**(ledger.note("settings") or {}).get("tracking", {}))
    uri = tracking.resolved_uri(arguments.results_dir)
    serve(uri, folder, tracking.experiment, arguments.port, lambda text: print(text, flush=True))
    return 0


def _list(arguments: argparse.Namespace) -> int:
    """list the models, model classes, estimators, runners, studies and stored sweeps"""
    from raresim_dist.reporting.terminal.catalogue import catalogue

    print(catalogue(arguments.config_dir, arguments.results_dir))
    return 0
