"""Each worker of a private Ray imports this as it starts, and so they all get ready at once.

Otherwise a worker loads raresim with its first task, and a lone cell sends no second task until its first is back.
"""

from raresim_dist.lazy import lasting

with lasting():
    from raresim_dist.streams import MRG32k3a
    from raresim_dist.sweep.execution.ray import task  # noqa: F401

    MRG32k3a().random(1)  # Numba loads its own parts with the first kernel
