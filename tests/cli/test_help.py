import importlib
import re
from dataclasses import fields
from pathlib import Path

import pytest
import typer.main

from thadmm import ReadOptions
from thadmm.captures import CHOICES
from thadmm.estimation.engines import ENGINES
from thadmm.estimation.options import OPTIONS
from thadmm_cli import scenes
from thadmm_cli.console import as_flags
from thadmm_cli.main import app
from thadmm_service import Settings

COMMANDS = typer.main.get_command(app).commands


def flags_of(name):
    return {flag for p in COMMANDS[name].params for flag in (*p.opts, *p.secondary_opts)}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_with_real_flags(thadmm, name):
    examples = re.findall(rf"(?<!Usage: )thadmm {name} (.*)", thadmm(f"{name} --help"))
    assert examples
    assert set(re.findall(r"(?<!\S)(--?[a-z][\w-]*)", " ".join(examples))) <= flags_of(name)


def test_estimate_has_every_option_with_its_declared_help(thadmm):
    shown = "".join(thadmm("estimate --help").split())
    for name in [*OPTIONS, *(field.name for field in fields(ReadOptions))]:
        assert f"--{name.replace('_', '-')}" in flags_of("estimate")
    for name in OPTIONS.keys() - {"spacing"}:
        assert "".join(as_flags(OPTIONS[name].help).split()) in shown
    for word in [*ENGINES, *(word for words in CHOICES.values() for word in words)]:
        assert word in shown


def test_compiling_is_announced_without_a_terminal(thadmm, monkeypatch):
    Path("new.py").write_text("from thadmm.jit import kernel\n@kernel\ndef one():\n    return 1\n")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr(scenes, "_truth", lambda _: importlib.import_module("new").one())
    thadmm("simulate")
    assert thadmm.err.startswith("Compiling")


def test_serve_has_a_flag_for_each_setting():
    assert {flag.name for flag in COMMANDS["serve"].params} == set(Settings.model_fields)
