"""Containers and archives, as the libraries that labs use write them."""

import datetime
import gzip
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from conftest import answer, save, spu

RATE = 2.5e6
CODES = np.random.default_rng(1).integers(-3000, 3000, (600, 2)).astype(np.int16)
VOLTS = CODES / 1024 + 0.25
TIMES = np.arange(600) / RATE
A, B = VOLTS.T
CSV = "t (us),A (mV),B (V)\n" + "".join(f"{1e6 * t:.1f},{1e3 * a},{b}\n"
                                        for t, a, b in zip(TIMES, A, B))


def hdf5_columns(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = RATE
        file["ch10"], file["ch2"], file["window"] = B.astype(">f4"), 1e3 * A, np.ones(16)
        file["ch2"].attrs["units"] = "mV"


def hdf5_packed_rows(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/volts", data=VOLTS.T[None], compression="gzip", shuffle=True,
                            chunks=(1, 1, 64)).attrs["dt"] = 1 / RATE


def hdf5_records(path):
    with h5py.File(path, "w") as file:
        file["table"] = np.rec.fromarrays([A, B, TIMES], names="A,B,time")


def hdf5_scaled_codes(path):
    with h5py.File(path, "w") as file:
        for k in range(2):
            group = file.create_group(f"Waveforms/Channel {k + 1}")
            group.attrs.update(XInc=1 / RATE, YInc=1 / 1024, YOrg=0.25, YUnits=np.bytes_("Volt"))
            group[f"Channel {k + 1}Data"] = CODES[:, k]


def hdf5_netcdf(kind):
    def write(path):
        with h5py.File(path, "w") as file:
            file["dt"] = 1e6 / RATE
            file["dt"].attrs["units"] = "us"
            file["v"] = (CODES + 4096).astype(kind)
            file["v"].attrs.update(scale_factor=1 / 1024, add_offset=-3.75, _FillValue=1)
    return write


def octave(path):
    with h5py.File(path, "w") as file:
        for name, value in {"data": VOLTS.T, "fs": RATE}.items():
            file[name + "/value"], file[name + "/type"] = value, np.bytes_("matrix")
            file[name].attrs["OCTAVE_NEW_FORMAT"] = 1


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"], file["Fs"] = VOLTS.T, [[RATE]]
        for name in file:
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab(content, **options):
    return lambda path: scipy.io.savemat(path, content, appendmat=False, **options)


def npz(save_as, **content):
    def write(path):
        with open(path, "wb") as file:
            save_as(file, **content)
    return write


def workbook(path):
    book = openpyxl.Workbook()
    book.active["A1"] = "notes"
    sheet = book.create_sheet("scope")
    sheet["B2"] = "Bench 4, & <more>"
    for row in [[], [None, "t (s)", "A (V)", "B (V)"], *[[None, *row] for row in zip(TIMES, A, B)]]:
        sheet.append(row)
    book.save(path)


def archive(**members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in members.items():
                file.writestr(name, content)
    return write


SIGROK = {f"analog-1-{k + 3}-{piece + 1}": part.astype("<f4").tobytes()
          for k in range(2) for piece, part in enumerate(np.split(VOLTS[:, k], 12))}
WRITERS = {
    "hdf5 columns": hdf5_columns, "hdf5 packed rows": hdf5_packed_rows,
    "hdf5 records": hdf5_records, "hdf5 scaled codes": hdf5_scaled_codes, "matlab 7.3": matlab_73,
    **{f"hdf5 {kind}": hdf5_netcdf(kind) for kind in ("<i8", "<u4", ">i4", "<f4")},
    "octave": octave,
    "matlab 4": matlab({"A": A[:, None], "B": B[:, None], "Tinterval": 1 / RATE}, format="4"),
    "matlab 5": matlab({"data": np.column_stack([TIMES, VOLTS]), "note": "text"}),
    "matlab struct": matlab({"scope": {"A": A, "B": B, "fs": RATE}}, do_compression=True),
    "npz": npz(np.savez, volts=np.asfortranarray(VOLTS.T), rate=RATE, who="me"),
    "packed npz": npz(np.savez_compressed, a=A, b=B, time_ms=1e3 * TIMES),
    "xlsx": workbook,
    "gzip": lambda path: Path(path).write_bytes(gzip.compress(CSV[:999].encode())
                                                + gzip.compress(CSV[999:].encode())),
    "zip": archive(**{"folder/": "", "folder/scope.csv": CSV}),
    "sigrok": archive(version="2", **SIGROK,
                      metadata="[device 1]\nsamplerate=2.5 MHz\nanalog3=A\nanalog4=B\n"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_one_waveform_in_any_container(kind):
    WRITERS[kind]("file")
    found = answer("inspect", "file")
    assert (found["samples"], found["sample_rate_hz"]) == (600, pytest.approx(RATE))
    assert [[one["mean"], one["std"]] for one in found["channels"]] == pytest.approx(
        np.transpose([VOLTS.mean(0), VOLTS.std(0)]))
    whole = Path("file").read_bytes()
    Path("cut").write_bytes(whole[:len(whole) * 2 // 3])
    assert "cut: " in spu("inspect", "cut", status=1).stderr


def test_what_is_left_out_is_named_and_can_be_chosen():
    hdf5_columns("a.h5")
    assert "window left out; --array" in spu("inspect", "a.h5").stderr
    assert answer("inspect", "a.h5", "--array", "window")["samples"] == 16
    assert "the file has ch10" in spu("inspect", "a.h5", "--array", "ch1", status=1).stderr
    workbook("b.xlsx")
    assert "'scope', is read" in spu("inspect", "b.xlsx").stderr
    archive(a=CSV, b="v\n1.5\n2.5\n")("c.zip")
    assert "--array" in spu("inspect", "c.zip", status=1).stderr
    assert answer("inspect", "c.zip", "--array", "b")["samples"] == 2


def test_a_fill_value_is_no_sample():
    hdf5_netcdf("<i2")("a.h5")
    with h5py.File("a.h5", "r+") as file:
        file["v"][70, 1] = 1
    assert "row 70, column 1" in spu("inspect", "a.h5", status=1).stderr


def test_octaves_matrices_are_not_transposed():
    matrix, rhs = np.array([[2, 0.5], [0.1, 1]]), np.array([1.0, 2])
    with h5py.File("a.h5", "w") as file:
        file["A/value"], file["A/type"] = matrix.T, np.bytes_("matrix")
        file["A"].attrs["OCTAVE_NEW_FORMAT"] = 1
    spu("solve", "--ideal", "--matrix", "a.h5", "--rhs", save("b.csv", "1\n2\n"), "-o", "x.npy")
    assert matrix @ np.load("x.npy").ravel() == pytest.approx(rhs)


def test_matlabs_nameless_array_is_passed_over():
    scipy.io.savemat("a.mat", {"v": A, "zzzz": np.ones(9000, np.uint8)})
    named = Path("a.mat").read_bytes()
    Path("a.mat").write_bytes(named.replace(b"\1\0\4\0zzzz", b"\1\0\0\0\0\0\0\0"))
    assert answer("inspect", "a.mat")["samples"] == 600


def test_a_workbooks_elapsed_seconds_are_not_days():
    book = openpyxl.Workbook()
    book.active.append(["time", "U (V)"])
    for k in range(100):
        book.active.append([k / 100 / 86400, A[k]])
        book.active.cell(k + 2, 1).number_format = "[ss].000"
    book.save("log.xlsx")
    assert answer("inspect", "log.xlsx")["sample_rate_hz"] == pytest.approx(100)


def test_a_workbooks_times_of_day_are_not_days():
    book = openpyxl.Workbook()
    book.active.append(["time", "U (V)"])
    for k in range(100):
        book.active.append([datetime.datetime(2026, 1, 1, 23, 59, 55)
                            + datetime.timedelta(seconds=k / 8), A[k]])
    book.save("log.xlsx")
    assert answer("inspect", "log.xlsx")["sample_rate_hz"] == pytest.approx(8, rel=1e-5)


def test_sweeps_and_matrices_come_from_containers_too():
    hertz = np.linspace(1e6, 2e6, 201)
    s21 = 1 / (1 + 50j * (hertz / 1.5e6 - 1.5e6 / hertz)) + 1e-3 * A[:201]
    np.savez("sweep.npz", freq=hertz, S21=s21)
    scipy.io.savemat("sweep.mat", {"freq": hertz, "S21": s21})
    with h5py.File("sweep.h5", "w") as file:
        file["freq"], file["S21"] = hertz, s21
    for name in ("sweep.npz", "sweep.mat", "sweep.h5"):
        assert answer("fit", name)["quality_factor"]["value"] == pytest.approx(50, rel=0.01)
    matrix, rhs = np.array([[2, 0.5, 0], [0.1, 1, 0], [0, 0, 3]]), np.array([1.0, 2, 3])
    scipy.io.savemat("system.mat", {"A": matrix, "b": rhs})
    spu("solve", "--ideal", "--matrix", "system.mat", "--rhs", "system.mat", "-o", "x.npy")
    assert matrix @ np.load("x.npy").ravel() == pytest.approx(rhs)
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_matrix(matrix))
    assert "sparse" in spu("invert", "--ideal", "--matrix", "sparse.npz", "-o", "i.npy",
                           status=1).stderr


def test_an_archive_that_unpacks_too_far_is_refused():
    Path("zeros.gz").write_bytes(gzip.compress(b"0\n" * 2**23) * 1000)
    with h5py.File("zeros.h5", "w") as file:
        file.create_dataset("volts", (2**36,), "f4", compression="gzip")
    np.savez_compressed("zeros.npz", volts=np.zeros(2**28 + 1000, np.int8))
    for name in ("zeros.gz", "zeros.h5", "zeros.npz"):
        assert "unpacks past the limit" in spu("inspect", name, status=1).stderr


def test_a_last_column_is_predicted_or_named():
    x = np.random.default_rng(2).uniform(1, 9, 40)
    for cell, slope in (('"${:,.2f}"', 1000), ("{:.3f}%", 10)):
        rows = "".join(f"{one},{cell.format(1000 * one)}\n" for one in x)
        found = answer("regress", "--ideal", "--data", save("t.csv", "x,y\n-,$\n" + rows))
        assert found["digital"][1] == pytest.approx(slope, rel=1e-4) and "x" in found["features"]
    rows = "".join(f"{one},{2 * one},{'red' if one < 5 else 'blue'}\n" for one in x)
    words = ["regress", "--ideal", "--data", save("t.csv", "x,y,colour\n" + rows)]
    assert "--value" in spu(*words, status=1).stderr
    assert "'colour' is left out" in spu(*words, "--value", "y").stderr
