"""Quadrature rules against the moments of the normal distribution."""

import numpy as np
import pytest

from ergodica.projection.bases.sparse import complete_index
from ergodica.projection.expectations.normal import Monomial, SparseHermite


@pytest.mark.parametrize(("rule", "degree"), [(Monomial(3), 3), (Monomial(5), 5), (SparseHermite(7), 7)])
def test_quadrature_rules_are_exact_to_their_degree(rule, degree):
    nodes, weights = rule.standard(list("abcde"))
    moments = [1, 0, 1, 0, 3, 0, 15, 0]
    for powers in complete_index([degree + 1] * 5):
        assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(np.prod([moments[k] for k in powers]), abs=1e-9)
