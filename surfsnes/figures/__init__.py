"""Figures, drawn from the files of a result folder."""
