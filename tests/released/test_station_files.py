"""The catalogue, site, stacks, plan view and exports of a released station, while nothing runs."""

from pathlib import Path

import pytest

from pixelyard.drivers.catalogue import database
from pixelyard.drivers.formats.config_file import load_config
from released import RECORDED_NAME, differences, recorded, releases_with, station, stored
from released.archives import unpack
from support import cli


@pytest.fixture(scope="module", params=releases_with("station.json"), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def directory(release, tmp_path):
    unpack(release / "station.tar.xz", tmp_path)
    config = tmp_path / "station.toml"
    config.write_text(f'name = "{RECORDED_NAME}"\n{config.read_text()}')
    return tmp_path


@pytest.fixture
def then(release, directory):
    return recorded(release, "station", directory)


def test_the_history_is_read_whole(directory, then):
    now = {job["id"]: job for job in station.history(directory / "station.toml")}
    assert list(now) == list(then["history"])
    assert list(differences(then["history"], now)) == []


def test_a_lost_catalogue_is_rebuilt_from_the_files(directory, then):
    (directory / "data" / ".pixelyard" / RECORDED_NAME / "catalogue.sqlite").unlink()
    now = station.outcomes(station.history(directory / "station.toml"))
    assert list(differences(then["found"], now)) == []


def test_stacks_open_with_their_coordinates(then):
    now = {path: stored.opened(Path(path)) for path in then["stacks"]}
    assert {Path(path).suffix for path in now if now[path]["xyz"]} == {".ras", ".nc"}
    assert list(differences(then["stacks"], now)) == []


def test_a_calibration_projects_as_it_did(directory, then):
    assert list(differences(then["projections"], station.projections(directory))) == []


def test_the_site_and_the_image_give_the_plan_view_that_they_gave(directory):
    products, again = directory / "data" / "products", directory / "again"
    flags = ["--grid", "beach", "--kind", "timex", "-o", again]
    said = cli("planview", directory / "site.toml", products, *flags)
    assert said.returncode == 0, said.stderr
    (path,) = products.glob("*.tif")
    assert list(differences(station.plan_view(path), station.plan_view(again / path.name))) == []


@pytest.mark.parametrize("name", station.EXPORTS)
def test_a_stack_gives_the_cbathy_export_that_it_gave(directory, then, name):
    again = directory / f"again.{name}"
    station.export(then["exported stack"], again)
    assert list(differences(station.exported(directory / name), station.exported(again))) == []


def test_a_station_that_was_moved_is_read_and_migrated_where_it_is(
    directory, then, tmp_path_factory
):
    moved = directory.rename(tmp_path_factory.mktemp("moved") / "station")
    config = load_config(moved / "station.toml")
    catalogue = database.catalogue_path(config)
    expected = {
        job["id"]: [path.replace(str(directory), str(moved)) for path in job["files"]]
        for job in then["history"].values()
    }

    def files():
        return {job["id"]: job["files"] for job in station.history(moved / "station.toml")}

    released = catalogue.read_bytes()
    assert files() == expected
    assert catalogue.read_bytes() == released
    with database.writing(catalogue, database.move_finder(config)) as opened:
        assert opened.execute("SELECT unchecked_from_s FROM about").fetchall() == [(None,)]
    assert files() == expected
