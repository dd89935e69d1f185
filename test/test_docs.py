"""The pages."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/*.md"))


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts/parameter_reference.py"))
    assert script["PAGE"].read_text() == script["page"](), "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_docs_link_only_to_what_exists():
    for page in [ROOT / "README.md", *PAGES]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name}: {file}#{anchor}"


def test_the_readme_lists_every_page():
    index = (ROOT / "README.md").read_text().split("## Documentation")[1]
    assert sorted(re.findall(r"\(docs/(.*?)\)", index)) == [page.name for page in PAGES]


def test_the_source_names_only_pages_that_exist():
    for path in [*ROOT.glob("startracker_ros/**/*.py"), *ROOT.glob("config/*")]:
        for name in re.findall(r"docs/[\w-]+\.md", path.read_text()):
            assert (ROOT / name).exists(), f"{path.name}: {name}"
