"""The SNES types, their composition, the linear solvers and the condition estimates."""
