"""A kernel runs whatever the state of its cache."""

import errno
import logging
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from polya_cli.compiled import cache
from polya_cli.compiled.kernel import Kernel


def double(values):
    values[0] *= 2


@pytest.fixture
def call(tmp_path, monkeypatch, caplog):
    """Calls the kernel as a new process would, and returns what it said."""
    monkeypatch.setattr(cache, "_roots", lambda: [tmp_path / "first", tmp_path / "second"])

    def call_anew():
        caplog.clear()
        with caplog.at_level(logging.INFO, "polya_cli"):
            Kernel(double)(values := np.ones(1))
        assert values[0] == 2
        return caplog.text

    return call_anew


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_file_is_compiled_again_and_mended(call, tmp_path, suffix, share):
    call()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, int(file.stat().st_size * share))
    assert "Compiling" in call()
    assert not call()


def test_a_file_that_was_compiled_for_something_else_is_not_used(call, tmp_path):
    call()
    Kernel(double)(np.ones(1, np.int32))
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_integers.replace(for_floats)
    assert "Compiling" in call()
    assert not call()


def test_a_failed_write_names_the_cache(call, tmp_path, monkeypatch):
    def full(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    said = call()
    assert f"cannot be kept in {tmp_path / 'first'}" in said
    assert "No space left" in said


def test_only_folders_that_carry_the_mark_of_the_source_are_used(call, tmp_path, monkeypatch):
    # A file in a folder's place stops even the superuser.
    (tmp_path / "first").touch()
    assert "happens once" in call()
    assert not call()
    monkeypatch.setattr(cache, "source_mark", lambda module: "edited")
    assert "happens once" in call()
    (tmp_path / "second").rename(tmp_path / "moved")
    (tmp_path / "second").touch()
    assert "no cache can be written" in call()
    assert not list(Path(__file__).parent.rglob("*.nbi"))


def test_lanes_run_though_the_compiler_is_switched_off():
    program = (
        "from polya_cli.compiled.kernel import kernel; from polya_cli.compiled.simd import inlined;"
        "twice = inlined(lambda x: 2 * x); print(kernel(lambda x: twice(x))(4), len(twice.signatures))"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stdout == "8 1\n"
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
