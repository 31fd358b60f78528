"""Running one stage of a stored cell again in this process, to see an error where a debugger can reach it."""

from collections.abc import Callable

from raresim_dist.errors import InputError, whole
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.streams import Rng
from raresim_dist.sweep.cell import forget_files
from raresim_dist.sweep.direct import set_up_here
from raresim_dist.sweep.enrol import stored_cell
from raresim_dist.sweep.ledger import Ledger
from raresim_dist.sweep.setup import Setup
from raresim_dist.sweep.worker import one_thread, run_chunk


def replay(ledger: Ledger, prefix: str, chunk: int | None) -> Callable[[], str]:
    """A function that does a chunk or, with none, the preparation, and says what came of it. It stores nothing.

    The code is today's, but the random numbers and the plan are the stored cell's, so that a fix can be tried.
    """
    keys = [key for key in ledger.configs() if key.startswith(prefix)]
    if len(keys) != 1:
        raise InputError(
            "cell", f"{len(keys)} cells have a key that starts with {prefix!r}; `raresim export` lists them"
        )
    forget_files()
    config, row, _ = ledger.cell(keys[0])
    cell, stored = stored_cell(config, ledger.path.parent), ledger.setup(keys[0])
    index = None if chunk is None else whole("--chunk", chunk, least=0, most=2**40)

    def run() -> str:
        with one_thread():
            setup = Setup.from_stored(stored) if stored and index is not None else set_up_here(cell, row["stream"])
            if index is None or setup.plan.settled:
                return "The preparation ran without an error."
            size = setup.chunking.size(index, cell.budget.samples) or setup.chunking.size(index)
            tally = run_chunk(cell.model.build(), cell.estimator.build(), setup.plan, Rng(row["stream"], index), size)
        mean = estimate_of(tally, setup.plan.reading)
        return f"Chunk {index} ran without an error: {size:,} replications, with the estimate {mean.plain(mean.mean)}."

    return run
