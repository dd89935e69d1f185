"""The pages."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts/parameter_reference.py"))
    assert script["PAGE"].read_text() == script["page"](), "run `make docs`"


def test_the_docs_link_only_to_what_exists():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
