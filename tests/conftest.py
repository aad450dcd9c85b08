import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real Dawn files, which are not part of the project."""
    folder = Path(os.environ.get("GRAVICAM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("real Dawn data not found: set GRAVICAM_TEST_DATA to its folder")
    return folder
