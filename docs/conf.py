"""The manual as a site: `sphinx-build -W docs target/site`. It loads nothing from the network."""

import argparse
from typing import Any

import drcox
from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from drcox.cli.arguments import parser
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

project, release = "drcox", drcox.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
default_role = "code"
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "inherited-members": "tuple, Mapping", "member-order": "groupwise"}
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_show_copyright = False
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "mathml"


class CommandHelp(SphinxDirective):
    """The help of each of the command's parts."""

    def run(self) -> list[nodes.Node]:
        commands = next(own for own in parser()._actions if isinstance(own, argparse._SubParsersAction))  # noqa: SLF001
        return [nodes.literal_block(text=own.format_help(), language="text") for own in commands.choices.values()]


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f'<div class="math">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _is_left_out(app: Sphinx, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """A built-in learner has members that serve the rest of drcox, and a tuple's class describes its fields."""
    function = getattr(member, "fget", None) or getattr(member, "_compute", member)
    is_of_learner = str(getattr(function, "__module__", None) or type(member).__module__).startswith("drcox.learners")
    is_field_of_tuple = str(member.__doc__).startswith("Alias for field")
    return skip or is_field_of_tuple or (is_of_learner and name not in ("fit", "get_params", "predict_survival"))


def setup(app: Sphinx) -> None:
    app.add_directive("command-help", CommandHelp)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("autodoc-skip-member", _is_left_out)
