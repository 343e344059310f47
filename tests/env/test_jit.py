import os
import pty
import resource
import subprocess
import sys

import pytest

from support import python

HEADER = "from vlc_env.jit import kernel\n"
CALL = "import outer; print(outer.call(), outer.other())"


@pytest.fixture
def cache(scratch, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(scratch / "cache"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (scratch / "outer.py").write_text(
        f"{HEADER}@kernel\ndef call():\n    return 1\n@kernel\ndef other():\n    return 2"
    )
    return scratch / "cache"


def run(**options):
    done = subprocess.run([sys.executable, "-c", CALL], capture_output=True, text=True, **options)
    assert done.stdout == "1 2\n", done.stderr
    return done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "inner", [HEADER + "@kernel\ndef value():\n    return {}", "VALUE = {}"], ids=["kernel", "constant"]
)
def test_a_cached_kernel_follows_an_edit_to_what_it_imports_at_any_depth(cache, inner):
    name, use = ("value", "value()") if "kernel" in inner else ("VALUE", "VALUE")
    cache.with_name("middle.py").write_text(f"from inner import {name}")
    cache.with_name("outer.py").write_text(f"{HEADER}from middle import {name}\n@kernel\ndef call():\n    return {use}")
    for value in (1, 2):
        cache.with_name("inner.py").write_text(inner.format(value))
        assert python("import outer; print(outer.call())") == str(value)


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "contents"), [("*.nbi", b""), ("*.nbc", b"\x80\x04junk")])
def test_a_damaged_cache_is_reported_once_and_heals(cache, pattern, contents):
    run()
    for file in cache.rglob(pattern):
        file.write_bytes(contents)
    assert run().count("NUMBA_CACHE_DIR") == 1 and run() == ""


@pytest.mark.slow
def test_a_cache_that_cannot_be_made_or_is_full_is_done_without(cache):
    assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))).count("NUMBA_CACHE_DIR") == 1
    cache.with_name("__pycache__").write_text("a file, where Numba wants a folder")
    nowhere = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(cache.with_name("outer.py") / "cache"))
    assert run(env=os.environ | nowhere).count("NUMBA_CACHE_DIR") == 1


@pytest.mark.slow
def test_a_terminal_is_told_of_compiling_only_when_there_is_some(cache):
    told = []
    for _ in range(2):
        ours, theirs = pty.openpty()
        subprocess.run([sys.executable, "-c", CALL], stdout=theirs, stderr=theirs, check=True)
        told.append(os.read(ours, 999).count(b"compiling"))
    assert told == [1, 0]
