"""Rare-event simulation: estimate one probability, or sweep estimators over models."""

from raresim_dist.lazy import exports

__version__ = "0.1.0"

__all__, __getattr__ = exports(
    __name__,
    {
        "api": "estimate load",
        "errors": "InputError",
        "estimators": "estimators",
        "models": "models",
        "streams": "MRG32k3a",
        "sweep.result": "Result",
    },
)
