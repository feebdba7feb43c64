"""Pure array functions for one link. Equation numbers are those of arXiv:2604.04143."""
