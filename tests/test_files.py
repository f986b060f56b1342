"""Files of arrays hold what they were given, and never a pickle."""

import os
import stat

import numpy as np
import pytest

from kp_pinns.files import atomic_write, read_arrays, write_arrays

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def test_a_numpy_whose_savez_has_no_options_writes_the_same_file(tmp_path, monkeypatch):
    savez = np.savez

    def savez_of_numpy_2_0(file, **arrays):
        savez(file, **{f"array {name}": array for name, array in arrays.items()})

    monkeypatch.setattr(np, "savez", savez_of_numpy_2_0)
    write_arrays(tmp_path / "a.npz", {"a": np.ones(2)}, compress=False)
    assert list(read_arrays(tmp_path / "a.npz", "test")) == ["array a"]


def test_python_objects_are_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(ValueError, match="b: Python objects"):
        write_arrays(tmp_path / "a.npz", {"a": np.ones(2), "b": np.array([{}])})
    assert not any(tmp_path.iterdir())


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_a_chain_of_links_is_written_through(tmp_path, exists):
    target = tmp_path / "store" / "run"
    target.parent.mkdir()
    if exists:
        target.write_bytes(b"old")
    (tmp_path / "latest").symlink_to("store/run")
    (tmp_path / "link").symlink_to("latest")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "latest").is_symlink()
    assert target.read_bytes() == b"new"
    assert list(target.parent.iterdir()) == [target]


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_file_keeps_its_mode_even_while_it_is_written(tmp_path, mode):
    path = tmp_path / "run"
    path.touch()
    path.chmod(mode)
    with atomic_write(path):
        assert {stat.S_IMODE(each.stat().st_mode) for each in tmp_path.iterdir()} == {mode}
    assert stat.S_IMODE(path.stat().st_mode) == mode


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_write(tmp_path / "pipe") as file:
            file.write(b"new")
        assert reader.read() == b"new"
