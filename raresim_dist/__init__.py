"""Rare-event simulation: estimate one probability, or sweep estimators over models."""

from raresim_dist.lazy import exports

__version__ = "0.2.0"

__all__, __getattr__ = exports(
    __name__,
    {
        "api": "estimate load run",
        "errors": "InputError",
        "estimators": "estimators",
        "models": "models",
        "models.code.hints": "black_box",
        "testing": "testing",
        "streams": "MRG32k3a",
        "sweep.result": "Result",
    },
)
