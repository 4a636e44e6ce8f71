"""The class of a case that has the plug-ins' soil models and tables."""

from functools import cache, reduce
from operator import or_
from types import GenericAlias
from typing import Annotated, Any

from pydantic import Field, create_model

from surfsnes.case import extensions
from surfsnes.case.case import Case
from surfsnes.case.keys import Name
from surfsnes.case.soils import BY_MODEL, Models


def case_class() -> type[Case]:
    extensions.load_installed()
    soils, tables = tuple(extensions.SOILS.values()), tuple(extensions.TABLES.items())
    return _extended(soils, tables) if soils or tables else Case


@cache
def _extended(soils: tuple[Any, ...], tables: tuple[tuple[str, Any], ...]) -> type[Case]:
    soil: Any = Annotated[reduce(or_, soils, Models), *BY_MODEL]
    fields: dict[str, Any] = {"soil": (dict[Name, soil], Field(min_length=1))}
    fields |= {name: (GenericAlias(dict, (Name, keys)), {}) for name, keys in tables}
    made = create_model("Case", __base__=Case, **fields)
    # Other ranks get a case by pickle, which cannot find such a class by its name.
    made.__reduce__ = lambda case: (_blank, (soils, tables), case.__getstate__())  # type: ignore[method-assign, assignment, misc]
    return made


def _blank(soils: tuple[Any, ...], tables: tuple[tuple[str, Any], ...]) -> Case:
    return object.__new__(_extended(soils, tables))
