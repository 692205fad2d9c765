"""The snippets of the README and the guides run, and the manual covers the interface."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, python

import hdg_burgers
from hdg_burgers.case.case import KEYS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GUIDES = (
    "tutorial",
    "output",
    "shocks",
    "datasets",
    "gradients",
    "forcing",
    "data-files",
    "fenicsx",
)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in GUIDES)])
def test_snippets_run_in_order(page, tmp_path):
    """Python blocks continue one script. A TOML block is saved under the name in its first line."""
    shutil.copytree(ROOT / "demos", tmp_path / "demos", ignore=shutil.ignore_patterns("results"))
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = ""
    for language, text in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
    ):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            script += text
        elif language == "sh":
            # `make` set up the environment that this test runs in.
            commands = re.sub(r"(?m)^(make|source) .*", "", text)
            subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=env, check=True, timeout=300)
    if page != "docs/shocks.md":
        assert ("dataset(" if page == "docs/datasets.md" else "solve(") in script
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, check=True, timeout=300)


def test_every_key_and_name_is_documented():
    keys = [key for table in KEYS.values() for key in table or ()]
    for page, names in {"case-file.md": keys, "python-api.md": hdg_burgers.__all__}.items():
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert [name for name in names if f"`{name}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    for target in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', text):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert anchor in [
                re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings
            ], target


def test_the_gallery_has_every_demo():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    demos = [*ROOT.glob("demos/*.py"), *ROOT.glob("demos/*.toml"), *ROOT.glob("demos/*/case.toml")]
    assert [demo for demo in demos if str(demo.relative_to(ROOT)) not in gallery] == []


def test_the_manuals_new_equation_works():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    script = "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    out, _ = python("-c", script)
    implicit, explicit = map(float, out.split())
    assert max(implicit, explicit) < 1e-4
