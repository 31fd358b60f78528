"""Networks whose links fail, and the chance that this cuts their terminals apart."""

from raresim_dist.models.networks.network import Network

__all__ = ["Network"]
