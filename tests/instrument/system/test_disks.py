"""Files on Windows and on network shares. What they do differently is imitated where it is not real."""

import contextlib
import dataclasses
import errno
import os
import stat
import subprocess
import sys
import threading
from pathlib import PureWindowsPath

import h5py
import pytest

from echotank.imaging import ImagingWarning, Timebase
from echotank.instrument import FileError, image, open_image, open_scan
from echotank.instrument._storage import hdf5_writing as _new_hdf5
from echotank.instrument._storage.folder import live_address
from echotank.instrument._storage.scan_file import create_scan_file
from echotank.instrument._system import disk, windows
from echotank.instrument._system.files import is_owned, owning, write_atomically
from support.systems import held_open, stores_accents
from support.tank import acquire, small

TWO_LINES = {"x": ["0 mm", "6 mm"], "y": ["0 mm", "1.5 mm"]}


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    return acquire(small(scan=TWO_LINES), tmp_path_factory.mktemp("scanned"))


@pytest.mark.parametrize("title", ["short", "long " * 20_000], ids=["short", "long"])
def test_laying_out_a_scan_does_not_write_its_samples(scanned, tmp_path, monkeypatch, title):
    with open_scan(scanned) as scan:
        info = scan.info
    long_record = Timebase(20e6, 0.0, 500_000)
    info = dataclasses.replace(info, timebase=long_record, instruments={"notes": {"text": title}})
    ends, sizes = [], []
    write = _new_hdf5._Shielded.write

    def watched(self, data):
        ends.append(self.tell() + len(data))
        return write(self, data)

    set_size = windows.set_end_of_file if windows.IS_WINDOWS else os.ftruncate
    monkeypatch.setattr(_new_hdf5._Shielded, "write", watched)
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(
        windows, "set_end_of_file", lambda file, size: (sizes.append(size), set_size(file, size))
    )
    create_scan_file(tmp_path / "scan.h5", info)
    with h5py.File(tmp_path / "scan.h5") as file:
        assert max(ends) <= file["samples"].id.get_offset() + 2**16 < sizes[-1] / 5
    assert sizes[-1] == (tmp_path / "scan.h5").stat().st_size


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path):
    (path := tmp_path / "map.csv").write_bytes(b"old")
    with held_open(path) as file:
        threading.Timer(0.1, file.close).start()
        write_atomically(path, b"new")
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"map.csv": b"new"}


def test_a_file_that_stays_open_keeps_its_place_and_the_new_one_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "_PATIENCE", 0)
    (path := tmp_path / "map.csv").write_bytes(b"old")
    (tmp_path / "map-2.csv").write_bytes(b"other")
    with held_open(path), pytest.raises(FileError, match=r"open in another program.*is map-3\.csv"):
        write_atomically(path, b"new")
    found = {each.name: each.read_bytes() for each in tmp_path.iterdir()}
    assert found == {"map.csv": b"old", "map-2.csv": b"other", "map-3.csv": b"new"}


@pytest.mark.parametrize(
    ("held", "added"), [("image.h5", {"image-2.h5", "image-2.png"}), ("image.png", {"image-2.png"})]
)
def test_an_open_image_or_picture_does_not_lose_the_new_one(scanned, tmp_path, monkeypatch, held, added):
    monkeypatch.setattr(disk, "_PATIENCE", 0)
    image(scanned, tmp_path / "image.h5")
    old = (tmp_path / held).read_bytes()
    with held_open(tmp_path / held), pytest.warns(ImagingWarning, match=r"The new one is image-2\."):
        image(scanned, tmp_path / "image.h5", changes={"imaging": {"z_step": "0.5 mm"}})
    assert (tmp_path / held).read_bytes() == old
    assert {path.name for path in tmp_path.iterdir()} == {"image.h5", "image.png"} | added
    with open_image(tmp_path / ("image-2.h5" if held == "image.h5" else "image.h5")) as new:
        assert new.image.z[1] - new.image.z[0] == pytest.approx(0.5e-3)


def test_a_scratch_folder_goes_although_its_file_is_let_go_late():
    with contextlib.ExitStack() as holding, disk.scratch_folder("echotank-test-") as folder:
        (folder / "image.h5").touch()
        file = holding.enter_context(held_open(folder / "image.h5"))
        threading.Timer(0.1, file.close).start()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("com3.h5", "the name com3 for a device"),
        ("NUL", "the name NUL for a device"),
        ("aux/report.html", "the name aux for a device"),
        ("scan 12:30.h5", "no ':'"),
        ("why?/a.csv", r"no '\?'"),
        ("plate no./a.csv", "no dot or space at the end"),
    ],
)
def test_a_name_that_windows_would_misread_is_refused(tmp_path, monkeypatch, name, problem):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    with pytest.raises(FileError, match=problem):
        write_atomically(tmp_path / name, b"data")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [r"C:\a\console.h5", r"\\server\c$\com10.h5", r"..\Prüfung 1\.stream", "."])
def test_ordinary_windows_names_pass(monkeypatch, name):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    assert disk.name_problem(PureWindowsPath(name)) is None


@pytest.fixture(params=[errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*arguments, **more):
        raise OSError(request.param, os.strerror(request.param))

    if sys.platform == "win32":
        monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    else:
        monkeypatch.setattr("fcntl.flock", refuse)


def test_a_share_without_locks_takes_a_scan_and_still_has_one_writer(no_locks, tmp_path):
    def intrude(index):
        assert live_address(tmp_path).startswith("tcp://")
        with pytest.raises(FileError, match="another echotank process"), owning(tmp_path / "scan.h5"):
            pass

    acquire(small(scan=TWO_LINES), tmp_path, lambda index: index or intrude(index))
    with open_scan(tmp_path) as scan:
        assert scan.lines_stored == 2
    assert [path.name for path in tmp_path.iterdir()] == ["scan.h5"]


def test_without_locks_a_killed_writer_blocks_nobody(no_locks, tmp_path):
    dying = "import filelock, os, sys; (lock := filelock.SoftFileLock(sys.argv[1])).acquire(); os._exit(0)"
    subprocess.run([sys.executable, "-c", dying, tmp_path / ".scan.h5.owner"], check=True)
    assert (tmp_path / ".scan.h5.owner").exists()
    with owning(tmp_path / "scan.h5"):
        assert is_owned(tmp_path / "scan.h5")
    assert not list(tmp_path.iterdir())


def test_a_share_that_cannot_sync_a_folder_takes_a_scan(scanned, tmp_path, monkeypatch):
    sync = os.fsync

    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", files_only)
    with open_scan(scanned) as scan:
        create_scan_file(tmp_path / "scan.h5", scan.info)
    with open_scan(tmp_path) as scan:
        assert scan.info.lines_planned == 2


@pytest.mark.skipif(not stores_accents(), reason="Wine has no UTF-8 locale, so no name can have an accent")
def test_a_scan_is_stored_and_read_in_a_folder_named_in_any_script(tmp_path):
    with open_scan(acquire(small(scan=TWO_LINES), tmp_path / "Prüfung Образец 試験")) as scan:
        assert scan.lines_stored == 2
