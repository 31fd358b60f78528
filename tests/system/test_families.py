"""Every family of scipy.stats against its own density, with the parameters of SciPy's own tests and some more."""

import math

import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from raresim_dist.distributions import as_distribution
from tests.laws import check_continuous, check_discrete

pytestmark = pytest.mark.system

MORE_CONTINUOUS = [
    *(("beta", shapes) for shapes in ((0.5, 3), (1, 0.05), (0.02, 0.02), (300, 2000))),
    *(("gamma", (a,)) for a in (0.02, 1e4, 1e9)),
    *(("pearson3", (skew,)) for skew in (-0.5, 0, 3)),
    *(("truncnorm", ends) for ends in ((10, 39), (0, math.inf), (-60, -50))),
    *(("genextreme", (c,)) for c in (-0.8, 0.3, 1.5)),
    *(("t", (df,)) for df in (0.7, 200)),
    *(("skewnorm", (a,)) for a in (-30, 0.01)),
    *(("triang", (c,)) for c in (0, 0.5, 1)),
    *(("dgamma", (0.4,)), ("dweibull", (0.5,)), ("genpareto", (-0.4,)), ("exponnorm", (0.01,)), ("chi2", (0.2,))),
    *(("rice", (30,)), ("invgauss", (40,)), ("johnsonsb", (0, 0.3)), ("vonmises", (500,)), ("ncx2", (2, 400))),
]
WIDE = [
    *(("poisson", (1e11,)), ("binom", (10**12, 0.3)), ("nbinom", (2, 1e-6)), ("dlaplace", (1e-5,))),
    *(("planck", (1e-6,)), ("logser", (1 - 1e-6,)), ("randint", (0, 10**8)), ("geom", (1e-9,))),
    *(("zipfian", (3.5, 10**7)), ("betabinom", (10**7, 2, 9)), ("boltzmann", (1e-5, 10**7)), ("yulesimon", (1.2,))),
]


def test_no_family_is_left_out():
    families = {
        name for name, value in vars(stats).items() if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    assert families <= {name for name, _ in (*distcont, *distdiscrete) if isinstance(name, str)}


@pytest.mark.parametrize(("name", "shapes"), [*distcont, *MORE_CONTINUOUS], ids=str)
def test_a_continuous_family_agrees_with_its_density(name, shapes):
    frozen = getattr(stats, name)(*shapes)
    if name in ("levy_stable", "studentized_range"):  # SciPy's densities are slow integrals, which fail far out
        assert check_continuous(frozen, depths=(4, 7), cells=2) == 4
    else:
        assert check_continuous(frozen) >= 1
    assert as_distribution("law", frozen).warnings() == []


@pytest.mark.parametrize(
    ("name", "shapes"), [*(row for row in distdiscrete if isinstance(row[0], str)), *WIDE], ids=str
)
def test_a_discrete_family_agrees_with_its_masses(name, shapes):
    frozen = getattr(stats, name)(*shapes)
    check_discrete(frozen)
    assert as_distribution("law", frozen).warnings() == []
