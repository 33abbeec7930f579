import subprocess
from functools import cache
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def tree_of(tmp_path_factory):
    """Gives the folder of a released commit's files."""

    @cache
    def unpacked(commit):
        tree = tmp_path_factory.mktemp(commit)
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[2])
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        return tree

    return unpacked
