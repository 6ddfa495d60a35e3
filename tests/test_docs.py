"""The manual against the code. The site's own build checks the links' anchors."""

import ast
import re
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

import trfcore
from trfcore.campaign.fingerprints import HOME
from trfcore.config.reading import read_config

PAGES = sorted(HOME.glob("docs/**/*.md"))
SMALLEST_CONFIG = """
name: trial
reference_epoch: 2020.0
reference_frame: {file: reference.snx}
ties: {files: ties.snx}
techniques:
  gnss: {centres: {cod: {files: a.snx}}}
  slr: {centres: {ilrsa: {files: b.snx}}}
  vlbi: {centres: {bkg: {files: c.snx}}}
"""


def test_every_linked_function_exists():
    links = [
        (page, name, page.parent / target)
        for page in PAGES
        for name, target in re.findall(r"\[`(\w+)`\]\(([^)]+\.py)\)", page.read_text("utf-8"))
    ]
    assert links
    for page, name, path in links:
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        defined = {each.name for each in nodes if isinstance(each, ast.FunctionDef | ast.ClassDef)}
        assert name in defined, (page, name, path)


@pytest.mark.parametrize(
    "page", ["methods/parameters.md", "methods/datum.md", "upgrading.md", "worked-example.md"]
)
def test_the_pages_configs_are_valid(page, tmp_path):
    base, change = tmp_path / "config.yaml", tmp_path / "change.yaml"
    base.write_text(SMALLEST_CONFIG)
    blocks = re.findall(r"```yaml\n(.*?)```", (HOME / "docs" / page).read_text("utf-8"), re.S)
    assert blocks
    for block in blocks:
        change.write_text(block)
        assert read_config(base, [change]).config != read_config(base).config


def test_the_citation_has_the_package_s_version():
    assert yaml.safe_load((HOME / "CITATION.cff").read_text())["version"] == trfcore.__version__


def test_the_pinned_versions_are_plain_and_within_the_declared_bounds():
    lines = (HOME / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pinned = dict(line.lower().split("==") for line in lines)
    declared = tomllib.loads((HOME / "pyproject.toml").read_text())["project"]["dependencies"]
    for each in map(Requirement, declared):
        assert pinned[each.name] in each.specifier, each
