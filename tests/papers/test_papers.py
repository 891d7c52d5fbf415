"""Every claim of the four papers gets at least the verdict written here."""

import re

import numpy as np
import pytest
from scipy.integrate import quad

import relapse_sym as rs

AT_LEAST = {
    "proved": {"proved"},
    "certified": {"certified", "proved"},
    "supported": {"supported", "certified", "proved"},
    "refuted": {"refuted"},
}

# An entry covers the refs that start with it, unless a longer one does.
LEAST = {
    "vdz2007": {
        "proved": """Equation 2.2; Theorem 3.1, slope; Equation 3.2; Equation 3.3; Theorem 3.2; System 4.1;
            Equation 5.2; Equation 5.3; Equation 5.5; Remark 5.1; Equation 6.2; Equation 6.5; Equation 6.6;
            Equation 6.7; Equation 6.8; Equation 6.9; Theorem 6.1; Equation 6.10; Equation A.1; Equation A.2;
            Equation A.4; Open question 1; Open question 2""",
        "certified": """Equation 7.1, threshold, corrected; Equation 7.1, factor, corrected; Figure 2, (6.10);
            Figure 2 (a), (6.11); Figure 2 (b), (6.11); Figure 2 (c), (6.11); Figure 2 (d), (6.11);
            Figure 2 (a), R0, corrected; Figure 2 (b), R0, corrected; Figure 2 (c), R0, corrected;
            Figure 2 (d), R0, corrected""",
        "supported": """Theorem 3.1; Theorem 4.1; Theorem 5.1; Theorem 5.2; Theorem A1; Corollary A2;
            Figure 2 (a), from; Figure 2 (b), from; Figure 2 (c), from; Figure 2 (d), from""",
        "refuted": """Equation 7.1, threshold; Equation 7.1, factor;
            Figure 2 (a), R0; Figure 2 (b), R0; Figure 2 (c), R0; Figure 2 (d), R0""",
    },
    "hsv2-monotone": {
        "proved": "Theorem 3.3; Proposition 4.2; Lemma 4.4, slope; Theorem 4.5, histories",
        "certified": """Example 5.1, conditions; Example 5.1, gamma*phat; Example 5.1, threshold;
            Example 5.1, R0, corrected; Example 5.1, I*, corrected""",
        "supported": """Theorem 3.1; Theorem 3.2; Theorem 3.4; Theorem 3.5; Proposition 4.1; Theorem 4.3;
            Lemma 4.4; Theorem 4.5; Figure 2; Figure 3; Figure 4""",
        "refuted": "Example 5.1, R0; Example 5.1, I*",
    },
    "xu2013": {
        "proved": """R0; Equation 5; Equation 6; Equation 7; Equation 8; Equation 9; Equation 10; Equation 11;
            Equation 13; Equation 14; Equation 15; Theorem 1; Equation 20; Equation 21; Equation 31;
            Equation 33; Equation 34; Theorem 2; Theorem 2, the paper's functional; Theorem 3;
            Theorem 3, the paper's functional; Corollary 1; Corollary 2; Section 4""",
    },
    "thieme1991": {
        "proved": """Equation 30; Equation 31; Equation 32; Equation 33; Equation 35; Theorem 1; Equation 54;
            Equation 55; Equation 60; Equations 61 and 62; Equation 61; Equation 62; Equation 63; Equation 68;
            Proposition 1 (d), on the axis; Equation 72; Equation 73; Equation 74; Equation 76; Equation 77;
            Equation 78; Equation 81; Section 7, sign of the cosine transform, corrected;
            Example 1, Corollary 1, converse""",
        "certified": "Theorem 5 (b), no bound; Theorem 7, Proposition 3; Example 2, at; Open question 3",
        "supported": """Theorem 2; Theorem 3; Theorem 4; Theorem 5 (a); Theorem 5 (b); Theorem 5 (c);
            Theorem 5 (d); Theorem 5 (e); Proposition 1 (d); Theorem 6, Proposition 2; Theorem 8;
            Example 2, Corollary 2; Example 1, Corollary 1, corrected; Open question 3, amplitude""",
        "refuted": "Section 7, sign of the cosine transform; Example 1, Corollary 1",
    },
}


def test_each_claim_gets_at_least_its_verdict():
    least = {
        (paper, start.strip()): verdict
        for paper, rows in LEAST.items()
        for verdict, starts in rows.items()
        for start in starts.split(";")
    }
    results, used, weak = rs.verify(), set(), []
    for result in results:
        keys = [
            (paper, start)
            for paper, start in least
            if paper == result.paper and re.match(re.escape(start) + r"($|[, ])", result.ref)
        ]
        assert keys, f"{result.paper}, {result.ref} is not listed here"
        key = max(keys, key=lambda key: len(key[1]))
        used.add(key)
        if result.status not in AT_LEAST[least[key]]:
            weak.append(f"{result.paper}, {result}")
    assert not weak, "\n\n".join(weak)
    assert used == least.keys()
    assert results.ok


def cosine_transform(rho1, rho2, tau0, y):
    """Of the survival function (72) of Thieme and Castillo-Chavez, by quadrature."""

    def survival(a):
        return np.exp(-a - rho1 * min(a, tau0) - rho2 * max(a - tau0, 0))

    return sum(quad(survival, *ages, weight="cos", wvar=y)[0] for ages in ((0, tau0), (tau0, tau0 + 40)))


@pytest.mark.parametrize(("rho1", "tau0"), [(0, 1), (0.5, 0.2), (2, 0.7)])
@pytest.mark.parametrize("ratio", [0.95, 1.05])
def test_the_repaired_condition_of_section_7_is_sharp(rho1, tau0, ratio):
    """The sentences between that argument's steps are not machine-checked, so quadrature is a witness."""
    rho2 = rho1 + ratio * (1 + rho1) * np.exp((1 + rho1) * tau0)
    frequencies = np.pi / tau0 * np.concatenate([np.linspace(0.01, 6, 100), np.linspace(200, 202, 101)])
    lowest = min(cosine_transform(rho1, rho2, tau0, y) for y in frequencies)
    assert (lowest < 0) == (ratio > 1)
