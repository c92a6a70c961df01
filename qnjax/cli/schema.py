"""`qnjax schema`."""

from qnjax.cli.output import print_json


def command() -> None:
    """Print the JSON Schema of a model file, for editors and validators."""
    from qnjax.files.models.json_schema import json_schema

    print_json(json_schema())
