"""Each kind makes a case from a seed, and may put its files into a folder."""

from tests.sweeps import combined, field, sites

KINDS = {
    "column": sites.column,
    "section": sites.section,
    "varied": sites.varied,
    "planted": sites.planted,
    "combined-column": lambda seed, _=None: combined.site("column", seed),
    "combined-section": lambda seed, _=None: combined.site("section", seed),
    "field-column": lambda seed, _=None: field.site("column", seed),
    "field-section": lambda seed, _=None: field.site("section", seed),
}
