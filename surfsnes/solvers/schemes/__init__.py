"""The iterative schemes: a linearisation of the equations, and a coupling between them."""
