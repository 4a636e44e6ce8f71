import tomllib

from hypothesis import given, settings
from hypothesis import strategies as st

from surfsnes.case.writing import toml_text

PLAIN = st.text() | st.booleans() | st.integers(-9, 9) | st.floats(allow_nan=False) | st.dates()
VALUES = st.recursive(PLAIN, lambda v: st.lists(v) | st.dictionaries(st.text(), v), max_leaves=30)
TABLES = st.dictionaries(st.text(), VALUES, max_size=3)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.text(), TABLES, st.dictionaries(st.text(), TABLES, min_size=1, max_size=2))
def test_what_is_written_reads_back(title, mesh, soils):
    case = {"title": title, "mesh": mesh, "soil": soils}
    assert tomllib.loads(toml_text(case)) == case
