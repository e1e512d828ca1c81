import subprocess
import sys

import pytest

from tests.support import PROJECT


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_the_sets_and_tests_keep_their_levels():
    done = subprocess.run(
        [sys.executable, PROJECT / "benchmarks/coverage.py"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
