"""The applications, through the command and through Python, which must give the same."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from conftest import DATA, ROOT, answer, save, small_board, spu

import spukit

MATRIX = np.array([[1, 0.1, 0], [0.1, 2, -0.2], [0, -0.2, 1.5]])


def table(name, values):
    np.savetxt(name, values, delimiter=",")
    return name


def same(command, python):
    for key, value in command.items():
        assert np.array_equal(value, python[key]), key


def test_a_program_for_another_device_is_a_finding_wherever_it_goes():
    small_board()
    spu("compile", "board.json", "--precision", table("m.csv", MATRIX), "-o", "p.json")
    draw = ["--program", "p.json", "--samples", "50k", "-o", "s.npy"]
    assert "excess kurtosis" in spu("sample", "board.json", *draw).stdout
    found = answer("sample", "small.json", *draw, status=3)
    off = np.linalg.norm(np.cov(np.load("s.npy").T) - np.linalg.inv(MATRIX))
    assert found["covariance_error"] == pytest.approx(off / np.linalg.norm(np.linalg.inv(MATRIX)))
    assert found["for_another_device"] and found["covariance_error"] > 0.1
    program, small = json.loads(Path("p.json").read_text()), spukit.load_device("small.json")
    same(found, spukit.sample_program(small, program, samples=50_000))
    assert spukit.fpga_table(small, program)["for_another_device"]
    for flags in ([], ["--samples", "1M"]):
        export = ["--program", "p.json", *flags, "-o", "p.csv"]
        spu("export", "board.json", *export)
        assert "another device" in spu("export", "small.json", *export, status=3).stdout
    # 50,000 samples of three variables are off by 0.9% rms.
    assert answer("sample", "small.json", *draw, "--adapt")["covariance_error"] < 0.03


def test_a_program_of_the_first_release_runs_and_claims_nothing():
    old = ROOT / "tests/formats/v1"
    done = spu("sample", old / "fitted.json", "--program", old / "program.json", "--samples", 9999,
               "-o", "s.csv")
    assert "does not record its target" in done.stderr and "holds the matrix" not in done.stdout


@pytest.mark.parametrize("change, words", [
    ({"target": {"precision": [[1, 2], [2, 1]]}}, "target: the matrix is not positive definite"),
    ({"target": {"precision": [[1, 0], [0]]}}, "target.precision[1]"),
    ({"target": {"covariance": [[1]]}}, "target: found 1 × 1"),
    ({"device": {"covariance": []}}, "device.covariance: found 0 × 0")])
def test_a_damaged_program_is_refused(change, words):
    program = json.loads((ROOT / "tests/formats/v2/program.json").read_text())
    assert words in spu("sample", ROOT / "tests/formats/v1/fitted.json", "--program",
                        save("p.json", program | change), "--samples", 9, "-o", "s.csv",
                        status=1).stderr


def test_swamped_answers_are_findings_and_nothing_is_nan():
    rng = np.random.default_rng(1)
    features = rng.standard_normal((200, 3))
    table("rows.csv", np.c_[features, features @ [1000, 1, -1] + 500])
    text = spu("regress", "nominal", "--data", "rows.csv", status=3).stdout
    assert "swamps the coefficients of x1, x2" in text and "--samples" in text
    text = spu("gp", "--ideal", "--data", DATA / "tables/sine.csv", "--noise", 0.001, "--samples",
               4096, "-o", "gp.csv", status=3).stdout
    assert "nan" not in text and np.isfinite(np.loadtxt("gp.csv", delimiter=",", skiprows=1)).all()


def test_the_command_and_python_give_one_result():
    small_board()
    board, rhs = spukit.load_device("board.json"), np.array([1.0, 2, 3])
    rows = np.c_[np.arange(3.0), [1, 3, 4]]
    files = ["board.json", "--matrix", table("m.csv", MATRIX)]
    data = ["board.json", "--data", table("rows.csv", rows)]

    def computer():
        return spukit.board_computer(board)
    same(answer("compile", "board.json", "--precision", "m.csv", "-o", "p.json"),
         spukit.compile(board, precision=MATRIX))
    same(answer("sample", "board.json", "--precision", "m.csv", "--samples", 99, "-o", "s.csv"),
         spukit.sample(computer(), precision=MATRIX, samples=99))
    same(answer("invert", *files, "-o", "i.csv"), spukit.invert(computer(), MATRIX))
    same(answer("logdet", *files), spukit.logdet(computer(), MATRIX))
    same(answer("solve", *files, "--rhs", table("b.csv", rhs), "-o", "x.csv"),
         spukit.solve(computer(), MATRIX, rhs))
    same(answer("regress", *data),
         spukit.least_squares(computer(), rows[:, :1], rows[:, 1]) | {"features": ["x0"]})
    same(answer("gp", *data, "--at", table("at.csv", [0.5, 1]), "-o", "g.csv"),
         spukit.gaussian_process(computer(), rows[:, :1], rows[:, 1], [0.5, 1]))
    labelled = np.array([[0, 0], [1, 0], [2, 1], [3, 1]], float)
    same(answer("sngp", "board.json", "--data", table("l.csv", labelled), "--at",
                table("at.csv", [-5, 9]), "-o", "n.csv"),
         spukit.sngp(computer(), labelled[:, :1], labelled[:, 1], [-5, 9]))


def test_the_exponential_and_the_lyapunov_equation_are_scipys():
    a = np.random.default_rng(2).standard_normal((5, 5)) / 3 + 2 * np.eye(5)
    q = np.diag([1.0, 2, 0, -1, 3])
    files = ["--ideal", "--matrix", table("a.csv", a), "-o", "x.npy", "--sigma", "sigma.npy"]
    for words, result, exact in (
            (["expm"], spukit.expm(a), scipy.linalg.expm(a)),
            (["lyapunov", "--rhs", table("q.csv", q)], spukit.lyapunov(a, q),
             scipy.linalg.solve_continuous_lyapunov(a, q))):
        same(answer(*words, *files), result)
        # The worst of 25 values of a t with 15 degrees of freedom.
        assert np.abs((np.load("x.npy") - exact) / np.load("sigma.npy")).max() < 6
        assert np.allclose(result["digital"], exact) and result["error"] < 0.01
    assert "--ideal" in spu("expm", "nominal", *files[1:], status=2).stderr


def test_a_sparse_system_beyond_the_dense_limit():
    line = scipy.sparse.diags([-1.0, 2.01, -1], [-1, 0, 1], (100, 100))
    grid, rhs = scipy.sparse.kronsum(line, line), np.ones(10_000)
    scipy.io.mmwrite("grid.mtx", grid)
    found = answer("solve", "--ideal", "--matrix", "grid.mtx", "--rhs", table("b.csv", rhs), "-o",
                   "x.npy")
    assert np.linalg.norm(grid @ np.load("x.npy").ravel() - rhs) < 1e-8 * 100
    assert found["digital_iterations"] <= found["iterations"] < found["plain_iterations"]
    assert spukit.solve(spukit.ideal_computer(), grid, rhs)["iterations"] == found["iterations"]
    assert "only solve" in spu("invert", "--ideal", "--matrix", "grid.mtx", "-o", "i.npy",
                               status=1).stderr


def test_studies_can_be_called_from_python():
    study = DATA / "studies/yield.json"
    result = spukit.sweep(study, "ours", boards=2)
    same(answer("sweep", study, "--boards", 2, "-o", "theirs"), result)
    assert Path("ours/results.csv").read_text() == Path("theirs/results.csv").read_text()
    assert list(result["columns"]["board"]) == [0, 1]
    small_board(2)
    design = spukit.design(spukit.load_device("small.json"), count=2, series=6)
    same(answer("design", "small.json", "--count", 2, "--series", "e6"), design)
    assert design["device"].cells[0]["capacitance_f"][0] == design["capacitors_f"][0]
    broken = spukit.reproduce("paper", ["sampling"], faults=["noise-dead:cell7"])
    same(answer("reproduce", "sampling", "--fault", "noise-dead:cell7", "-o", "again"), broken)
    assert broken["verdicts"]["sampling"]["verdict"] == "disagrees"


def test_an_answer_from_a_fit_that_failed_is_a_finding_unless_it_is_adapted():
    fitted = json.loads((ROOT / "tests/formats/v1/fitted.json").read_text())
    save("board.json", fitted)
    fitted["fit"]["acceptable"] = False
    words = ["invert", save("failed.json", fitted), "--board", "board.json", "--matrix",
             save("m.csv", "1,0.1\n0.1,1\n"), "-o", "i.csv"]
    assert answer(*words, status=3)["fit_failed"]
    assert not answer(*words, "--adapt")["fit_failed"]
