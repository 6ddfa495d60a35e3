"""The tree's own rules."""

import re

from trfcore.campaign.fingerprints import HOME, PACKAGE

LAYERS = (
    "errors notes arrays kernel techniques geodesy normals series config formats download stages "
    "assess results report simulate api description campaign cli __main__"
).split()


def test_imports_point_one_way_and_only_the_command_knows_snakemake():
    for path in PACKAGE.rglob("*.py"):
        own, text = path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path.read_text()
        assert own == "cli" or not re.search(r"^\s*(from|import) snakemake", text, re.M), path
        # This one imports upwards for its type annotations only.
        if own != "__init__":
            for other in re.findall(r"^\s*from trfcore(?:\.| import )([a-z]\w*)", text, re.M):
                assert LAYERS.index(other) <= LAYERS.index(own), (path, other)


def test_the_docs_links_lead_somewhere():
    for page in [HOME / "README.md", *HOME.glob("docs/**/*.md"), *HOME.glob("config/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_ci_runs_the_readme_s_test_command():
    (command,) = re.findall(r"^.*pytest.*$", (HOME / "README.md").read_text(), re.M)
    assert command in (HOME / ".ci/run").read_text()
