import itertools

import pytest

from surfsnes.hydrus.conversion import import_project
from tests.hydrus import projects


@pytest.fixture
def imported(tmp_path):
    numbers = itertools.count()

    def convert(**keys):
        folder = tmp_path / f"project{next(numbers)}"
        import_project(projects.write(folder, **keys), folder / "case")
        return folder / "case" / "case.toml"

    return convert
