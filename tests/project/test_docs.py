"""The README's and the docs' examples run as they are written."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer.main

from tests.support import ROOT
from thadmm_cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def blocks(page):
    return BLOCK.findall(page.read_text())


def alike(shown, actual):
    """The same words, and nearly the same numbers."""
    words, others = (NUMBER.sub("#", line).split() for line in (shown, actual))
    values = ([float(x) for x in NUMBER.findall(line)] for line in (shown, actual))
    return words == others and np.allclose(*values, rtol=0.02, atol=0.15)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if not all(b[0] for b in blocks(p))], ids=lambda page: page.name
)
def test_examples(page, server, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output, printed = "", []
    for skipped, language, text in blocks(page):
        if skipped:
            continue
        if language == "text":  # Lines that the block above it prints, on either stream.
            for line in text.splitlines():
                assert any(alike(line, other) for other in printed), "\n".join([line, *printed])
            continue
        if language == "json":  # What the block above it prints, rounded.
            actual, shown = json.loads(output), json.loads(text)
            assert list(actual) == list(shown)
            for name in "model", "status":
                assert actual.pop(name, None) == shown.pop(name, None)
            for name, value in shown.items():
                np.testing.assert_allclose(actual[name], value, atol=0.051)
            continue
        runner = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}[
            language
        ]
        script = text.replace("http://127.0.0.1:8000", server.url)
        run = subprocess.run(
            [*runner, script],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, text + run.stderr
        output, printed = run.stdout, (run.stdout + run.stderr).splitlines()


def test_commands_that_are_not_run_have_real_flags():
    commands = typer.main.get_command(app).commands
    text = "".join(text for page in PAGES for skipped, _, text in blocks(page) if skipped)
    lines = re.findall(r"thadmm (\w+)(.*)", text.replace("\\\n", " "))
    assert len(lines) > 5
    for name, rest in lines:
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())
    ]
    assert links
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name}: {link}"
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower(), (
                f"{page.name}: {link}"
            )
