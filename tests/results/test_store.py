import shutil
from pathlib import Path

import pytest

import cosim
from cosim.results import store


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return [cosim.simulate(name, out=tmp_path_factory.mktemp(name)) for name in ("truck", "scene1")]


def test_a_new_result_replaces_the_old_one_and_spares_the_users_files(tmp_path, results):
    results[0].save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    results[1].save(tmp_path)
    assert contents(tmp_path) == contents(results[1].folder) | {"notes.txt": b"mine"}


def test_a_users_own_file_is_never_replaced(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(cosim.InputError, match="would be lost"):
        cosim.simulate("scene1", out=tmp_path)
    assert contents(tmp_path) == {"scenario.toml": b"mine"}


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("failing_move", [1, 4, 14, 18])
def test_a_swap_that_fails_or_is_killed_brings_the_earlier_result_back(
    tmp_path, monkeypatch, results, failing_move, killed
):
    folder, stage, moves, replace = (
        results[0].save(tmp_path / "out").folder,
        tmp_path / "stage",
        [],
        Path.replace,
    )
    shutil.copytree(results[1].folder, stage)

    def locked(path, target):
        moves.append(path)
        if len(moves) == failing_move:
            raise PermissionError(13, "The file is open in another program")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        if killed:
            patch.setattr(store, "undo_swap", lambda folder: None)
        with pytest.raises(PermissionError):
            store.publish(stage, folder)
    if killed:
        assert contents(cosim.load_result(folder).folder) == contents(results[0].folder)
    assert contents(folder) == contents(results[0].folder)
    assert not list(results[1].save(folder).folder.glob(".*"))


def test_a_folder_without_a_result_or_with_a_newer_one_is_named(tmp_path, results):
    with pytest.raises(cosim.InputError, match="holds no result"):
        cosim.load_result(tmp_path)
    summary = results[1].save(tmp_path).folder / "summary.json"
    summary.write_text(summary.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(cosim.InputError, match="result format 2"):
        cosim.load_result(tmp_path)
