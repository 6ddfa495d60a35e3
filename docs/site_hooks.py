"""MkDocs hooks that make a site of pages which are written to be read as files.

The README becomes the first page. A `math` block becomes MathML, which browsers show unaided. A file
outside `docs` that a page links to gets a page of its own, and the link leads to the function that
its text names. The Python page gets the reference of the public names.
"""

import logging
import os
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import TextLexer, get_lexer_for_filename
from pygments.util import ClassNotFound

DOCS = Path(__file__).resolve().parent
HOME = DOCS.parent
README = HOME / "README.md"
PUBLIC = ("read", "read_table", "Solution", "TrfError", "InputError")

_LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:)([^)#]+)(#[^)]*)?\)")
_EQUATION = re.compile(r"^```math\n(.*?)\n```$", re.MULTILINE | re.DOTALL)
_log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: Any) -> Files:
    """Add the README, and the files outside `docs` that pages link to."""
    pages = [README, *(DOCS / each.src_uri for each in files.documentation_pages())]
    linked = {
        (page.parent / link[2]).resolve()
        for page in pages
        for link in _LINK.finditer(page.read_text(encoding="utf-8"))
    }
    files.append(File.generated(config, "index.md", abs_src_path=str(README)))
    for path in sorted(linked - {README}):
        if path.exists() and not path.is_relative_to(DOCS):
            files.append(File.generated(config, _place(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Lead the links to their places in the site, and render the equations."""
    name = page.file.src_uri

    def relink(link: re.Match[str]) -> str:
        path = (Path(page.file.abs_src_path).parent / link[2]).resolve()
        target = os.path.relpath(DOCS / _place(path), (DOCS / name).parent)
        return f"[{link[1]}]({target}{link[3] or _line_of(link[1], path)})"

    def render(equation: re.Match[str]) -> str:
        # The converter passes a command that it does not know through as text.
        if "\\" in (mathml := convert(equation[1], display="block")):
            _log.warning("%s: cannot render %s", name, equation[1])
        return f'<div class="equation">{mathml}</div>'

    if name == "python.md":
        markdown += "\n\n## Reference\n" + "".join(f"\n::: trfcore.{each}\n" for each in PUBLIC)
    return _EQUATION.sub(render, _LINK.sub(relink, markdown))


def _place(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return "index.md" if path == README else f"source/{path.relative_to(HOME).as_posix()}.html"


def _line_of(text: str, path: Path) -> str:
    """The anchor of the function or class that a link's text names, if it names one."""
    if path.suffix == ".py" and path.exists():
        source = path.read_text(encoding="utf-8")
        if found := re.search(rf"(def|class) {re.escape(text.strip('`'))}\b", source):
            return "#line-" + str(source.count("\n", 0, found.start()) + 1)
    return ""


def _listing(path: Path) -> str:
    """A file, or all the files of a folder, as a page."""
    parts = [f'<!doctype html><meta charset="utf-8"><title>{path.name}</title>']
    formatter = HtmlFormatter(lineanchors="line")
    parts.append(f"<style>{formatter.get_style_defs()}</style>")
    for file in filter(Path.is_file, sorted(path.iterdir()) if path.is_dir() else [path]):
        try:
            lexer = get_lexer_for_filename(file.name)
        except ClassNotFound:
            lexer = TextLexer()
        parts.append(f"<h3>{file.relative_to(HOME)}</h3>")
        parts.append(highlight(file.read_text(encoding="utf-8"), lexer, formatter))
    return "\n".join(parts)
