"""The JSON Schema of the case file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from surfsnes.case.case import Case


def json_schema() -> dict[str, Any]:
    schema = {"$schema": GenerateJsonSchema.schema_dialect, **Case.model_json_schema()}
    # A texture stands in for the parameters, which pydantic's schema cannot tell.
    soil = schema["$defs"]["VanGenuchten"]
    soil["anyOf"] = [{"required": ["texture"]}, {"required": soil.pop("required")}]
    return schema
