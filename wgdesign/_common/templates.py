"""Text from the packaged Jinja templates. HTML is escaped unless it is marked safe."""

from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from wgdesign._common.files import packaged_text


def render(package: str, template: str, /, **values: Any) -> str:
    environment = Environment(
        loader=FunctionLoader(lambda name: packaged_text(package, name)),
        autoescape=".html" in template,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    # A file name that is not UTF-8 reaches here with lone surrogates, which cannot be written.
    return environment.get_template(template).render(**values).encode(errors="replace").decode()


def one_line(text: str) -> str:
    """A user's text without line breaks or control characters."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
