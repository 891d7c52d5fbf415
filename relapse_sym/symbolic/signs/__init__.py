"""Signs of formulas under hypotheses: certificates, z3 and intervals."""
