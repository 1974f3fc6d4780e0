import re

import pytest

import ems
from ems.site.reference import reference
from tests.needs import ROOT

PAGES = [ROOT / "README.md", ROOT / "systemd/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_site_file_reference_is_what_make_docs_writes():
    assert (ROOT / "docs/site-file.md").read_text() == reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target


def test_the_python_example_runs_and_every_public_name_is_documented():
    page = (ROOT / "docs/planning.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["plan"].status == "optimal"
    assert all(f"`ems.{name}" in page and getattr(ems, name) for name in ems.__all__)


def test_each_fault_of_the_safety_page_has_a_test_that_exists():
    table = (ROOT / "docs/safety.md").read_text(encoding="utf-8").split("| Fault |")[1]
    for row in table.splitlines()[2:]:
        tests = re.findall(r'\(\.\./(tests/\S+) "(\w+)"\)', row)
        assert tests, row
        for path, name in tests:
            assert f"def {name}(" in (ROOT / path).read_text(encoding="utf-8")
