import argparse
import pkgutil
from importlib import import_module

import benchmarks
from benchmarks.harness import measured
from raresim_dist.sweep.execution.worker import machine, one_thread

# These serve the others, or print tables of their own.
_NO_COMPARISONS = (
    "harness",
    "trust",
    "steady_states",
    "large_chains",
    "honesty",
    "diffusion_coverage",
    "path_means",
    "nested_coverage",
    "process_coverage",
    "hard_problems",
    "costly",
    "costly_problems",
)


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    names = [name for name in names if name not in _NO_COMPARISONS and not name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=benchmarks.__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; all by default")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")
    print(f"CPU: {machine()[1]}\n\n| work | baseline | ours | theirs | ratio (range) | target |\n{'|---' * 6}|")
    with one_thread():
        for name in chosen:
            for comparison in import_module(f"benchmarks.{name}").comparisons():
                print(measured(comparison), flush=True)


if __name__ == "__main__":
    main()
