"""Each release in ../shared/releases, unpacked anew for every test, since opening a workspace writes to it."""

import zipfile

import pytest

pytest.register_assert_rewrite("formats.stored")

RELEASES = ["3e5f6c2", "8ca7287"]


@pytest.fixture
def unpack(shared, tmp_path):
    def unpacked(name):
        with zipfile.ZipFile(shared / "releases" / f"{name}.zip") as archive:
            archive.extractall(tmp_path / name)
        return tmp_path / name

    return unpacked


@pytest.fixture(params=RELEASES)
def release(request, unpack):
    return unpack(request.param)


@pytest.fixture
def first_release(unpack):
    return unpack(RELEASES[0])


@pytest.fixture
def second_release(unpack):
    """The first to write distillations, recommenders, schema files, sources and named tokens."""
    return unpack(RELEASES[1])
