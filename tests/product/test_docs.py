"""The manual's commands and code run, page by page, in an empty folder."""

import re
import shlex
import shutil
import tomllib

import api_reference
import pytest
from command import ROOT
from matplotlib import pyplot
from scenario_reference import PAGE, page
from typer.testing import CliRunner

import linksim
from linksim._cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_BLOCKS = [
    pytest.param(
        path,
        id=path.stem,
        marks=[pytest.mark.long]
        * (path.stem in ("simulate", "compare", "datasets", "radar", "real-radios", "tracks", "coverage")),
    )
    for path in PAGES
    if BLOCK.search(path.read_text("utf-8"))
]


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("path", WITH_BLOCKS)
def test_blocks_run(path, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(path.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(path), "exec"), names)
        elif language == "toml":
            linksim.load_scenario(tomllib.loads(code))
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines() if language == "sh"):
            if program == "make":
                assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            else:
                done = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert (program, done.exit_code) == ("linksim", 0), done.output
    pyplot.close("all")


def anchors(path):
    """Those of the page's headings, as GitHub makes them."""
    prose = re.sub(r"^```.*?^```", "", path.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_their_anchors_and_named_scripts_exist(path):
    text = path.read_text("utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = path.parent / file if file else path
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert all((ROOT / script).exists() for script in re.findall(r"scripts/\w+\.py", text))


def test_the_readme_lists_every_page():
    listed = PAGES[0].read_text("utf-8")
    assert not [path for path in PAGES[1:] if f"({path.relative_to(ROOT).as_posix()})" not in listed]


def test_the_scenario_reference_is_todays():
    assert PAGE.read_text("utf-8") == page(), "run scripts/scenario_reference.py"


@pytest.mark.parametrize("path", api_reference.PAGES, ids=lambda path: path.stem)
def test_the_api_reference_and_the_table_of_variables_are_todays(path):
    assert path.read_text("utf-8") == api_reference.PAGES[path](), "run scripts/api_reference.py"
