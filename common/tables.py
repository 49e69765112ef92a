"""Tables and paragraphs, shown as text in a terminal and as HTML in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

# The classes keep a notebook from reading a user's dollar signs as a formula.
_HTML = """\
<div class="tex2jax_ignore mathjax_ignore">
{% for part in parts %}
{% if part is string %}
<p style="white-space: pre-wrap">{{ part }}</p>
{% else %}
<table style="margin-bottom: 1em">
{% for row in part.rows %}
{% set is_heading = part.headed and loop.first %}
<tr>
{% for cell in row %}
{% set tag = "th" if is_heading or loop.first else "td" %}
<{{ tag }} style="text-align: left; padding: 0.1em 0.6em">{{ cell }}</{{ tag }}>
{% endfor %}
</tr>
{% endfor %}
</table>
{% if part.notes %}
<p style="white-space: pre-wrap">{{ part.notes | join("\n") }}</p>
{% endif %}
{% endif %}
{% endfor %}
</div>"""


@dataclass(frozen=True)
class Table:
    """Rows of cells. The first row of a `headed` one names its columns. `notes` go below it."""

    rows: Sequence[Sequence[object]]
    headed: bool = False
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        cells = [[str(cell) for cell in row] for row in self.rows]
        sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = "\n".join("  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells)
        return "\n".join([lines, *self.notes])


#: A table, or a paragraph.
Part = Table | str


def as_text(parts: Iterable[Part]) -> str:
    """The parts with their columns lined up, and a blank line between each two."""
    return "\n\n".join(str(part) for part in parts if part)


def as_html(parts: Iterable[Part]) -> str:
    """The parts as a fragment of HTML, in which all of their text is escaped."""
    from jinja2 import Template

    template: Template = Template(_HTML, autoescape=True, trim_blocks=True)
    return template.render(parts=[part for part in parts if part])


class Printable:
    """A result that shows the same tables with `print`, at the prompt and in a notebook."""

    def _parts(self) -> Sequence[Part]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self._parts())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self._parts())
