"""The README's and the docs' examples run as they are written."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import typing
from pathlib import Path

import numpy as np
import pytest
import typer.main

from tests.support import ROOT
from thadmm import SHIPPED_MODELS
from thadmm_cli.main import app
from thadmm_training.recipe import Recipe

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = sorted((ROOT / "docs/reference").glob("*.md"))
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:\.\d*)?")


def blocks(page):
    return BLOCK.findall(page.read_text())


def alike(shown, actual):
    """The same words, and nearly the same numbers."""
    words, others = (NUMBER.sub(" # ", line).split() for line in (shown, actual))
    values = ([float(x) for x in NUMBER.findall(line)] for line in (shown, actual))
    return words == others and np.allclose(*values, rtol=0.02, atol=0.15)


def to_run(page):
    return [(kind, text) for skipped, kind, text in blocks(page) if not skipped and kind != "toml"]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(to_run, PAGES)), ids=lambda page: page.name)
def test_examples(page, server, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output, printed = "", []
    for language, text in to_run(page):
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
    lines = re.findall(r"thadmm (\w[\w-]*)(.*)", text.replace("\\\n", " "))
    assert len(lines) > 5
    for name, rest in lines:
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known


def links(page):
    """Each link inside the project, as the file and the anchor."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES + REFERENCE
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_every_page():
    assert set(PAGES[1:] + REFERENCE) - {target for target, _ in links(PAGES[0])} == set()


def rows(page):
    """The cells of each table row that begins with a name in backticks, by that name."""
    found = re.findall(r"^\| `(.*?)` \|(.*)\|$", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    return {name: [cell.strip() for cell in cells.split("|")] for name, cells in found}


@pytest.mark.slow
def test_the_table_of_models_is_right(load):
    table = rows("models.md")
    assert table.keys() == SHIPPED_MODELS.keys()
    for name, (channels, azimuth, elevation, most, _) in table.items():
        info = load(name).info()
        assert (int(channels), int(most)) == (info["elements"], info["max_targets"]), name
        widths = [info["resolution_deg"], info.get("elevation_resolution_deg")]
        assert [azimuth, elevation] == [f"{width:.1f}" if width else "" for width in widths], name
    positions = re.findall(r"\d+", table["sla20"][-1])
    assert list(map(int, positions)) == load("sla20").array.positions.tolist()


def test_the_table_of_recipe_keys_is_right():
    keys = {"seed": Recipe.model_fields["seed"]} | {
        f"{section}.{key}": field
        for section, outer in Recipe.model_fields.items()
        for kind in typing.get_args(outer.annotation) or [outer.annotation]
        for key, field in getattr(kind, "model_fields", {}).items()
    }
    table = rows("training.md")
    assert table.keys() == keys.keys()
    for key, (default, meaning) in table.items():
        field = keys[key]
        assert (default == "required") == field.is_required(), key
        if not field.is_required():
            assert json.loads(default.replace("none", "null")) == field.default, key
        choices = [word for word in typing.get_args(field.annotation) if isinstance(word, str)]
        assert [word for word in choices if f"`{word}`" not in meaning] == [], key


def test_the_sample_recipe_is_valid():
    (text,) = (text for _, kind, text in blocks(ROOT / "docs/training.md") if kind == "toml")
    assert Recipe.parse(tomllib.loads(text)).grid.size == 96
