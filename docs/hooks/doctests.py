"""Griffe extension: show a `>>>` example as code also where it stands under no `Examples:` heading."""

import re

import griffe


class FenceDoctests(griffe.Extension):
    """Markdown would take such an example for a quotation, and its brackets for links."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Fence each paragraph of the docstring that starts with an unindented `>>>`."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?<=\n\n)>>> .+(?:\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value)
