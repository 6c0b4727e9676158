"""Text from the packaged Jinja templates. HTML is escaped unless it is marked safe."""

from functools import cache
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from wgdesign._common.files import packaged_text, writable


@cache
def _environment(package: str, is_html: bool) -> Environment:
    """It keeps each template once that is compiled."""
    return Environment(
        loader=FunctionLoader(lambda name: packaged_text(package, name)),
        autoescape=is_html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(package: str, template: str, /, **values: Any) -> str:
    return writable(_environment(package, ".html" in template).get_template(template).render(**values))
