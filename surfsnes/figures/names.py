"""The names of figures, for those who need them before the slow import of matplotlib."""

SAMPLE_FIGURES = ("bands.png", "influence.png")
