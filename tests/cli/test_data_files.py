"""--input and --output."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

A = np.array([[4.0, 2.0, 1.0], [2.0, 5.5, 3.0], [1.0, 3.0, 9.0]])
WRITERS = {
    "rows.npy": lambda path: np.save(path, A),
    "big-endian.npy": lambda path: np.save(path, np.asfortranarray(A, ">f4")),
    "named.npz": lambda path: np.savez(path, other=A + 1, A=A),
    "only.npz": lambda path: np.savez_compressed(path, A),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, A),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(A)),
    "plain.csv": lambda path: path.write_text("4,2,1\n2,5.5,3\n1,3,9"),
    "header é.csv": lambda path: path.write_text("x,y,z\r\n4,2,1\r\n2,5.5,3\r\n1,3,9\r\n", "utf-8-sig"),
    "decimal commas.csv": lambda path: path.write_text("ä;b;c\n4;2;1\n2;5,5;3\n1;3;9\n", "cp1252"),
    "tabs.csv": lambda path: path.write_text("4\t2\t1\n2\t5.5\t3\n1\t3\t9\n", "utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_inputs(name, dlac):
    WRITERS[name](Path(name))
    dlac.json("run chol --alg chol3 b=2 --reps 1 --output A=l.npy --input", f"A={name}")
    np.testing.assert_allclose(np.tril(np.load("l.npy")), np.linalg.cholesky(A))


@pytest.mark.parametrize("dtype", "dz")
@pytest.mark.parametrize("suffix", ["npy", "npz", "mtx", "csv"])
def test_outputs_can_be_read_again(suffix, dtype, dlac):
    np.save("a.npy", np.tril(A) * (1 + 1j if dtype == "z" else 1))
    line = f"run trinv --alg trinv1 --reps 1 --dtype {dtype}"
    dlac.json(f"{line} --input A=a.npy --output A=inverse.{suffix}")
    dlac.json(f"{line} --input A=inverse.{suffix} --output A=again.npy")
    np.testing.assert_allclose(np.load("again.npy"), np.load("a.npy"))


def test_a_contraction(dlac):
    x = np.arange(24.0).reshape(3, 2, 4)
    np.savez("both.npz", A=A[:2], B=x)
    dlac.json("run ai,ibc->abc --kernel gemm --reps 1 --input A=both.npz --input B=both.npz --output C=c.npy")
    np.testing.assert_allclose(np.load("c.npy"), np.einsum("ai,ibc->abc", A[:2], x))


@pytest.mark.parametrize(
    ("name", "content", "status", "message"),
    [
        ("a.csv", "1,2,3\n4,5,6\n7,8", 2, "a.csv:3"),
        ("a.csv", "1,2\n3,x", 2, "'x'"),
        ("a.csv", "1,2,3\n4,5,6", 2, "shape"),
        ("a.csv", "1,0\nnan,1", 2, "finite"),
        ("a.csv", "1,0\n2,1", 1, "A[1, 1]"),
        ("a.npy", "no array", 2, "a.npy"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n2 2\n1\n", 2, "a.mtx"),
    ],
)
def test_bad_inputs_leave_the_output_alone(name, content, status, message, dlac):
    Path(name).write_text(content)
    Path("l.npy").write_text("precious")
    outcome = dlac(f"run chol --input A={name} --output A=l.npy")
    assert (outcome.status, Path("l.npy").read_text()) == (status, "precious")
    assert message in outcome.err


def test_pickles_are_not_loaded(dlac):
    np.save("a.npy", A.astype(object))
    assert dlac("run chol --input A=a.npy").status == 2
