"""What a job's key depends on, and the bookkeeping of a folder that an earlier release made."""

import ast
import json
import shutil
import subprocess
import sys

import pytest
from commands import run_here, trf_here, vary

from trfcore.campaign import fingerprints
from trfcore.campaign.fingerprints import HOME, PACKAGE, without_prose
from trfcore.campaign.plan import plan_jobs
from trfcore.campaign.workspace import Workspace
from trfcore.config.reading import read_config


def workspace(campaign, *words):
    settings = read_config(campaign / "config.yaml", words=words)
    return Workspace(campaign / "results", plan_jobs(settings, campaign / "results", 1))


def tree(source):
    """The syntax tree, less every statement that is only a string."""
    root = ast.parse(source)
    for node in ast.walk(root):
        if isinstance(getattr(node, "body", None), list):
            node.body = [
                each
                for each in node.body
                if not isinstance(getattr(each, "value", None), ast.Constant)
                or not isinstance(each, ast.Expr)
                or not isinstance(each.value.value, str)
            ]
    return ast.dump(root)


def test_the_code_s_digest_loses_nothing_of_the_syntax_tree():
    compared = 0
    for path in [*PACKAGE.rglob("*.py"), *HOME.glob("workflow/scripts/*.py")]:
        try:
            stripped = tree(without_prose(path.read_text(encoding="utf-8")))
        except IndentationError:
            continue  # A body that was only a docstring.
        assert stripped == tree(path.read_text(encoding="utf-8")), path
        compared += 1
    assert compared > 150


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (
            "def f():\n    return 1\n",
            'def f():  # It\'s (\n\n    r"""#\\d."""  # A\n    return 1',
            True,
        ),
        ('"""One."""\nx = [\n    1,\n]\n', "'Two.'\n# A\nx = [  # B\n    # C\n    1,\n]\n", True),
        ('x = "# a"\n', 'x = "# b"\n', False),
        ('x = "\\" # a"\n', 'x = "\\" # b"\n', False),
        ('x = (\n    """a"""\n)\n', 'x = (\n    """b"""\n)\n', False),
        ('x = \\\n    "a"\n', 'x = \\\n    "b"\n', False),
        ('x = """a\n\nb"""\n', 'x = """a\nb"""\n', False),
        ("if x:\n    f()\n    g()\n", "if x:\n    f()\ng()\n", False),
    ],
)
def test_only_prose_is_left_out_of_the_code_s_digest(first, second, same):
    assert (without_prose(first) == without_prose(second)) == same


def test_what_is_remembered_of_the_code_follows_its_content(tmp_path, monkeypatch):
    program, memory = tmp_path / "script.py", tmp_path / "code.json"

    def version(text):
        program.write_text(text)
        monkeypatch.setattr(fingerprints, "_ANALYSED", {})
        with fingerprints.remembering_code(memory):
            return fingerprints.code_version.__wrapped__(program)

    source = "from trfcore.geodesy import helmert\nx = 1\n"
    first = version(source)
    assert version(source.replace("1", "2")) != first
    with monkeypatch.context() as patch:
        patch.delattr(fingerprints, "without_prose")
        assert version(source) == first
    memory.write_text(memory.read_text()[:-9])
    assert version(source) == first


def test_keys_follow_content_and_not_paths(campaign):
    def keys():
        jobs = workspace(campaign).jobs
        return {name: jobs[name].key for name in jobs.keys() - {"export_provenance", "report"}}

    before = keys()
    (campaign / "moved").mkdir()
    for name in ("soln.snx", "psd.snx", "reference.snx", "ties", "slr"):
        shutil.move(campaign / name, campaign / "moved")
    moved = {
        "models.discontinuities": "moved/soln.snx",
        "models.psd": "moved/psd.snx",
        "reference_frame.file": "moved/reference.snx",
        "ties.files": "moved/ties/*",
        "techniques.slr.centres.sla.files": "moved/slr/sla/*",
    }
    vary(campaign / "config.yaml", moved)
    assert keys() == before


def test_a_changed_setting_is_named_and_reaches_only_its_jobs(campaign):
    changed = workspace(campaign, "models.min_velocity_years=0.5", "bad_files.action=stop")
    assert {job.rule for job in changed.due("frame")}.isdisjoint({"ingest", "epochs", "accumulate"})
    assert changed.reasons(changed.jobs["stack.slr"]) == [
        "the setting 'models.min_velocity_years' changed"
    ]


def test_an_ingest_job_starts_without_the_config_s_model(campaign):
    workspace(campaign).write_plan()
    program = (
        "import runpy, sys; from trfcore.campaign.job import load_job, script;"
        "load_job('ingest.gnss.gna.2020'); runpy.run_path(str(script('ingest')));"
        "sys.exit('pydantic' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=campaign / "results", check=True)


def test_a_folder_of_the_first_release_is_compared_and_tidied(campaign, finished):
    results, key = campaign / "results", "0123456789abcdef0123"
    record = json.loads((results / "provenance.json").read_text())
    record["config"]["period"] = record["config"].pop("chunk")
    del record["config"]["models"]["noise"]
    (results / "provenance.json").write_text(json.dumps(record))
    assert trf_here("diff", results, finished / "results", "--json")["config"] == []

    former = [
        f"cache/survey/gnss.{key}.h5",
        f"cache/adopt/slr.{key}.h5",
        f"cache/accumulate/gnss/2020_surveyed.{key}.h5",
        f"cache/stack/gnss.{key}.h5",
        ".trf/done/survey.gnss.json",
    ]
    own = ["cache/adopt/notes.txt", "cache/stack/gnss.mine.h5", "gnss/plot.pdf"]
    for name in former + own:
        (results / name).parent.mkdir(exist_ok=True)
        (results / name).write_text("{}")
    done = results / ".trf/done/export_stack.gnss.json"
    ingredients = json.loads(done.read_text())["ingredients"]
    ingredients |= {"the code": key, "the setting 'agency'": key}
    done.write_text(
        json.dumps({"key": key, "ingredients": ingredients, "outputs": ["gnss/frame.csv"]})
    )

    folder = workspace(campaign)
    assert folder.reasons(folder.jobs["export_stack.gnss"]) == ["the code changed"]
    run_here(campaign / "config.yaml", results)
    folder.tidy()
    assert [name for name in former + own if (results / name).exists()] == own
    assert not (results / "cache/survey").exists()
    assert not (results / "outdated").exists()
    assert not folder.due("frame")
