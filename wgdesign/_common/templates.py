"""Text from the packaged Jinja templates. HTML is escaped unless it is marked safe."""

from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from wgdesign._common.files import packaged_text, writable


def render(package: str, template: str, /, **values: Any) -> str:
    environment = Environment(
        loader=FunctionLoader(lambda name: packaged_text(package, name)),
        autoescape=".html" in template,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return writable(environment.get_template(template).render(**values))
