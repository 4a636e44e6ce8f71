"""Pydantic's findings, turned into one message that names the key and the cause."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from surfsnes.case.forms import Reader
from surfsnes.errors import CaseError, suggestion

Model = TypeVar("Model", bound=BaseModel)
_CAUSES = {
    "missing": "is required",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "list_type": "must be a list",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
}


def validate(model: type[Model], raw: Any, reader: Reader | None = None) -> Model:
    try:
        return model.model_validate(raw, context=reader)
    except ValidationError as error:
        raise CaseError(explain(error, model)) from None


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    # A misspelt key is also a missing one; the misspelling is the better clue.
    finding = min(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden")
    path, table = _follow(model, finding["loc"])
    key, kind, context = ".".join(path), finding["type"], finding.get("ctx", {})
    if kind == "extra_forbidden":
        known = [field.alias or name for name, field in table.model_fields.items()]
        return f"{key}: unknown key{suggestion(path[-1], known)}"
    if kind == "value_error":
        # A check of a whole table names the key within it by a leading dot.
        cause = str(context["error"])
        return (key + cause).lstrip(".") if cause.startswith(".") else f"{key}: {cause}"
    if kind.startswith("union_tag"):
        key += "." + context["discriminator"].strip("'")
        if kind == "union_tag_not_found":
            return f"{key}: is required"
    if kind in ("union_tag_invalid", "literal_error"):
        given = str(context.get("tag", finding["input"]))
        known = re.findall("'(.*?)'", context.get("expected_tags") or context["expected"])
        return f"{key}: unknown choice '{given}'{suggestion(given, known)}"
    return f"{key}: {_CAUSES.get(kind) or finding['msg'].replace('Input should', 'must')}"


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def _is_tagged(table: type[BaseModel], tag: Any) -> bool:
    fields = (table.model_fields.get(name) for name in ("model", "type"))
    return any(field and tag in get_args(field.annotation) for field in fields)


def _follow(model: type[BaseModel], location: Sequence[Any]) -> tuple[list[str], type[BaseModel]]:
    """The keys that the user wrote on the way to a finding, and the table that holds the last."""
    path: list[str] = []
    candidates, table, expects_name = [model], model, False
    for part in location:
        if isinstance(part, int) or part == "[key]":
            continue
        if expects_name:
            expects_name = False
        elif len(candidates) > 1:
            # Tables without a type are told apart by their keys, and all but the first go by name.
            tagged = [c for c in candidates if _is_tagged(c, part) or c.__name__ == part]
            candidates = tagged or candidates[:1]
            continue
        elif candidates:
            table = candidates[0]
            fields = {field.alias or name: field for name, field in table.model_fields.items()}
            annotation = fields[part].annotation if part in fields else None
            candidates = list(_tables(annotation))
            expects_name = getattr(annotation, "__origin__", None) is dict
        path.append(part)
    return path, table
