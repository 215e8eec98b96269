"""A Markdown extension that turns TeX into MathML while the site is built.

Browsers typeset MathML by themselves, so the site needs no script or font from another host.
"""

import re
from html import unescape

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

# This is how pymdownx.arithmatex, in its generic mode, marks a formula.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def _typeset(match: re.Match[str]) -> str:
    tag, tex = match[1], unescape(match[2])
    mathml = convert(tex, display="block" if tag == "div" else "inline")
    # The converter copies a command that it does not know into its output, where it would go unnoticed.
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"The TeX command {unknown[0]} cannot be typeset, in: {tex}")
    return f'<{tag} class="formula">{mathml}</{tag}>'


class _Typesetter(Postprocessor):
    def run(self, text: str) -> str:
        return _FORMULA.sub(_typeset, text)


class MathMLExtension(Extension):
    """Typesets the formulas that pymdownx.arithmatex has found. mkdocs.yml names this class."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Typesetter(md), "mathml", 0)
