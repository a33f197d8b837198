"""The manual's examples run and print what it shows, and its tables agree with the code.

A fenced block with `title=` is a file, and one with `append=` is added to a file. A `console` block
is run, and each line shown must be printed; one that ends in `...` need only start that way.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

import aaopf
from aaopf.cli.arguments import build_parser
from aaopf.files import limits
from aaopf.interface import table
from aaopf.options import Options

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(\d+\.\d+)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def pages_with(*kinds):
    pages = [p for p in PAGES if any(kind in kinds for kind, *_ in BLOCK.findall(text_of(p)))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def printed_by(command, status=0):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if "glp" in " ".join(command) and not shutil.which("glpsol"):
        pytest.skip("the rest of the page needs glpsol, from Debian's glpk-utils")
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PATH": path})
    assert done.returncode == status, done.stderr
    return (done.stderr + done.stdout).splitlines()


def reads_as(shown, line):
    """Equal but for spacing and for the last digit of a decimal."""
    if shown.endswith("..."):
        shown = shown.removesuffix("...").rstrip()
        line = line[: len(shown)]
    wanted, found = (NUMBER.split(" ".join(text.split())) for text in (shown, line))
    return wanted[::2] == found[::2] and all(
        float(b) == pytest.approx(float(a), rel=1e-6, abs=1.5 * 0.1 ** len(a.split(".")[1]))
        for a, b in zip(wanted[1::2], found[1::2], strict=True)
    )


@pages_with("console", "python")
def test_the_examples_print_what_the_page_shows(page, cli):
    for kind, settings, content in BLOCK.findall(text_of(page)):
        settings = dict(word.split("=") for word in shlex.split(settings))
        if name := settings.get("title") or settings.get("append"):
            with Path(name).open("a", encoding="utf-8") as file:
                file.write(content)
        elif kind == "python":
            Path("example.py").write_text(content, encoding="utf-8")
            printed_by([sys.executable, "example.py"])
        elif kind == "console":
            for example in re.split(r"^\$ ", content, flags=re.MULTILINE)[1:]:
                command, *shown = filter(None, example.splitlines())
                words, status = shlex.split(command), int(settings.get("exit", 0))
                if words[0] == "aaopf" and "glp" not in command:  # which saves the imports
                    done = cli(*words[1:])
                    assert done.status == status, done.err
                    printed = (done.err + done.out).splitlines()
                else:
                    printed = printed_by(words, status)
                unread = iter(printed)
                for line in shown:
                    assert any(reads_as(line, each) for each in unread), (line, printed)


@pages_with("sh")
def test_the_commands_that_need_a_site_of_their_own_are_well_formed(page):
    lines = [
        shlex.split(line, comments=True)
        for kind, _, content in BLOCK.findall(text_of(page))
        for line in content.splitlines()
        if kind == "sh" and line
    ]
    for program, *arguments in lines:
        if program.startswith("scripts/"):
            assert os.access(ROOT / program, os.X_OK)
        if program.endswith("aaopf"):
            assert build_parser().parse_args(arguments).command == arguments[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_equation_is_mapped_to_a_component_that_exists():
    rows = re.findall(r"^\| (\(.*?) \| `(.*?)` \| (.*) \|$", text_of(DOCS / "paper.md"), re.M)
    mapped = set()
    for equations, file, components in rows:
        for first, last in re.findall(r"\((\d+)\)(?:-\((\d+)\))?", equations):
            mapped.update(range(int(first), int(last or first) + 1))
        for name in re.findall(r"`(\w+)`", components) if file.endswith(".py") else ():
            assert re.search(rf"def {name}\(|model\.{name} =", text_of(ROOT / "models" / file))
    assert mapped == set(range(1, 68))


def test_the_manual_prints_the_interface():
    for path in (ROOT / "aaopf" / "interface").glob("*.py"):
        import_module(f"aaopf.interface.{path.stem}")
    opf, others = text_of(DOCS / "interface.md").split("## The other models")
    printed = {("opf", name) for name in re.findall(r"`([^`]+)`", opf)} - {("opf", "case.py")}
    for stage, names in re.findall(r"^\| `(\w+).py` \| (.*) \|$", others, re.M):
        printed |= {(stage, name) for name in re.findall(r"`(\w+)`", names)}
    indexed = (x for x in table.ENTRIES if x.stage == "opf" and x.indices)
    declared = {("opf", f"{x}[{','.join(x.indices)}]") for x in indexed}
    plain = {(x.stage, x) for x in table.ENTRIES if x.stage != "opf" or not x.indices}
    assert printed - {("opf", x) for x in ("noise", "pg", "p_flow", "cost")} == declared | plain


def test_the_api_page_has_every_public_name_and_option():
    page = text_of(DOCS / "api.md")
    names = [*aaopf.__all__, *(field.name for field in fields(Options))]
    assert [name for name in names if not re.search(rf"`{name}[`(]", page)] == []


def test_the_stated_limits_are_the_real_ones():
    stated = text_of(DOCS / "inputs.md").split("## Limits")[1]
    real = [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]
    assert re.findall(r"\| ([\d,]+) ", stated) == real
