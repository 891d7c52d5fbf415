"""Claims about all solutions, decided by Lyapunov functionals."""
