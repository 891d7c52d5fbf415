"""SymPy's relations, by ``rel_op``, on NumPy arrays."""

import numpy as np

COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
