from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image
from scipy import io, sparse

from ipmlib import inverse_problem, tikhonov_l1
from ipmlib.compat.tikhonov import compare_methods
from ipmlib.studies.tikhonov import own

NAMES = ["A", "b"]


def test_every_format_gives_the_same_problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, b, _ = inverse_problem("gravity", 12, noise_level=0.01)
    np.savez("both.npz", A=A, b=b, other=b)
    io.savemat("both.mat", {"K": sparse.csc_array(A), "g": b})
    io.mmwrite("A.mtx", sparse.coo_array(A))
    np.save("A.npy", A)
    np.savetxt("b.csv", b)
    for files in [
        ("both.npz", "", NAMES),
        ("both.mat", "", ["K", "g"]),
        ("A.mtx", "b.csv", NAMES),
        ("A.npy", "both.npz", NAMES),
    ]:
        best, table = compare_methods(own.from_arrays(*files), "0.1", 60)
        assert best.fun == pytest.approx(tikhonov_l1(A, b, 0.1).fun)
        # Held to n CG steps, a published method may or may not converge, as rounding decides.
        converged = table[table.ending.isin(["optimal", "stopped early"])]
        assert len(table) == 7 and len(converged) >= 4
        assert np.allclose(converged.fun, best.fun, rtol=1e-6)
    for files, message in [
        (("A.npy", "", NAMES), "own_rhs is needed"),
        (("", "b.csv", NAMES), "needs own_matrix"),
        (("A.npy", "A.npy", NAMES), "own_rhs must be one-dimensional"),
        (("both.npz", "", ["A"]), "own_names"),
    ]:
        with pytest.raises(ValueError, match=message):
            own.from_arrays(*files)
    with pytest.raises(ValueError, match="own_tau"):
        compare_methods(own.from_arrays("both.npz", "", NAMES), "small", 60)
    for tau, noise_norm in [("0.1", 1.0), ("auto", -1.0)]:
        with pytest.raises(ValueError, match="own_noise_norm"):
            compare_methods(own.from_arrays("both.npz", "", NAMES), tau, 60, noise_norm)


def test_a_picture_is_shrunk_blurred_and_restored(tmp_path):
    greys = np.random.default_rng(0).integers(0, 256, (5, 8), dtype=np.uint8)
    Image.fromarray(np.kron(greys, np.ones((3, 3), np.uint8))).save(tmp_path / "wide.png")
    problem = own.from_image(str(tmp_path / "wide.png"), 8, 0.7, 0, 0)
    assert "8 by 5" in problem.notes[0]
    saved = own.solution_table(problem, compare_methods(problem, "auto", 60)[0].x)
    assert np.allclose(saved.x, greys[saved.row, saved.column] / 255, atol=1e-4)


def test_a_method_over_its_budget_is_a_row_that_says_so():
    A, b, _ = inverse_problem("blur", 64)
    endings = compare_methods(own.OwnProblem("", A, b), "0.005", 1e-9)[1].set_index("method").ending
    assert endings["auto"] == "optimal" and endings["MPCLU"] == "over the time budget"
    assert endings["weighted"] == "over the memory budget"


def test_the_readers_options_reach_each_file_and_the_reading_is_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text(",0,1\n0,1.5,2.0\n1,3.0,4.5\n2,5.0,6.0\n")
    (tmp_path / "b.csv").write_text("1.0\n2.5\n3.0\n")
    problem = own.from_arrays("A.csv", "b.csv", NAMES, '{"header": true}', "{}")
    assert problem.A.tolist() == [[1.5, 2], [3, 4.5], [5, 6]] and list(problem.b) == [1, 2.5, 3]
    assert "Lines 2 to 4" in problem.reading[0] and "decimal point" in problem.reading[1]
    for options, message in [
        ('{"header": true}', "own_rhs_options"),  # b would lose its first value
        ("header", "own_options must be a JSON object"),
        ('{"name": "A"}', "each name in own_options"),
    ]:
        with pytest.raises(ValueError, match=message):
            own.from_arrays("A.csv", "b.csv", NAMES, options)


def test_a_picture_is_shown_and_saved_before_the_comparisons(tmp_path, monkeypatch):
    Image.new("RGB", (12, 12), "orange").save(tmp_path / "plain.tif")
    problem, book = own.from_image(str(tmp_path / "plain.tif"), 96, 1.0, 0.05, 0), Mock()
    monkeypatch.setattr(own, "comparison", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        own.report(book, "restored", problem, "1e-4", 10, 0)
    assert [call[0] for call in book.method_calls] == ["say", "show", "save"]
    text = book.say.call_args[0][0]
    assert "was made grey" in text and "no gain" in text and len(book.save.call_args[0][1]) == 144


def test_a_grey_picture_in_three_channels_is_not_said_to_be_made_grey(tmp_path):
    Image.new("RGB", (4, 4), "grey").save(tmp_path / "grey.png")
    assert not own.from_image(str(tmp_path / "grey.png"), 96, 1.0, 0, 0).notes
