"""Each release in ../shared/releases, unpacked anew for every test, since opening a workspace writes to it."""

import zipfile

import pytest

pytest.register_assert_rewrite("formats.stored")

RELEASES = ["3e5f6c2"]


@pytest.fixture(params=RELEASES)
def release(request, shared, tmp_path):
    with zipfile.ZipFile(shared / "releases" / f"{request.param}.zip") as archive:
        archive.extractall(tmp_path / "release")
    return tmp_path / "release"
