import os
import subprocess
import sys

import pytest

from support import ROOT

FOLDER = ROOT / "experiments" / "measure"
SCRIPTS = [path for path in sorted(FOLDER.glob("*.py")) if '__name__ == "__main__"' in path.read_text()]


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_each_script_runs_at_a_tiny_size_and_gives_a_table_or_a_picture(script, tmp_path):
    images = {path: path.stat().st_mtime for path in (ROOT / "docs" / "images").iterdir()}
    tiny = os.environ | {"MEASURE_TINY": "1"}
    done = subprocess.run([sys.executable, script], cwd=tmp_path, env=tiny, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "|" in done.stdout or "Mbit/s" in done.stdout or list(tmp_path.glob("*.png"))
    assert images == {path: path.stat().st_mtime for path in (ROOT / "docs" / "images").iterdir()}
