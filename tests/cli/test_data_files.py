"""--input and --output."""

import bz2
import gzip
import io
import lzma
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import dlalang
from dlalang import notices
from dlalang.cli import data_files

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


def read(folder, content, name="a.csv"):
    (path := folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return data_files.read(path, "A")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",1.5\n2.5,3.5\n4.5,5.5", ":1: in column 1, a value is missing"),
        (",1\n,2\n3,4", ":1: in column 1, a value is missing"),
        ("1,2\n,\n3,4", ":2: in column 1, a value is missing"),
        ('1\n""\n3', ":2: .*"),
        ("1,2\n#DIV/0!,3\n4,5", ":2: in column 1, '#DIV/0!' is not a number"),
        ("1;2,5\n4;5\n#WERT!;3", ":3: in column 1, '#WERT!'"),
        ("1\n#N/A\n2", ":2: in column 1, '#N/A'"),
        ("1,2\n#####,3", ":2: in column 1, '#####'"),
        ("#REF!,#REF!\n1,2", ":1: in column 1, '#REF!'"),
        ("x,y\nNA,NA\n1,2", ":2: in column 1, 'NA'"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1", " is symmetric, yet lists both"),
        (",x,y\n0,1,\n1,3,4", ":2: in column 3, a value is missing"),
        ("%%MatrixMarket matrix array real general\n1 1\n1+2j", ":3: '1.2j' is complex"),
    ],
)
def test_a_faulty_cell_is_named(content, message, tmp_path):
    with pytest.raises(dlalang.Error, match=r"a\.csv" + message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "shape", "remark"),
    [
        ("0,1\n1.5,2\n3,4", (3, 2), "line 1 as numbers too; if it is a header"),
        ("2020,2021\n1.5,2.5", (2, 2), "line 1 as numbers too"),
        (",0,1\n0,1.5,2\n1,3,4", (2, 2), "line 1 as a header and the first column as labels"),
        ("Results\n,x,y\n7.5,1.5,2\n8.5,3,4", (2, 2), "lines 1 to 2 as a header and the first column as labels"),
        (",5,7\nnorth,1,2\nsouth,3,4", (2, 2), "the first column as labels"),
        ("# size 2\n#1,2\n4,2\n\n2,5.5\n,\n", (2, 2), None),
        (",1,2,\n,3,4,", (2, 2), None),
        ("0,1,2\n4,5,6", (2, 3), "line 1 as numbers too"),
        ('"V1" "V2"\n"1" 1.5 3\n"2" 4 5', (2, 2), "the first column as labels"),
        ('"1",1.5,3\n"2",4,5', (2, 2), "the first column as labels"),
        ("gene,a,b\nx,1.5,3\ny,4,5", (2, 2), "the first column as labels"),
        ("1,5\n2,25\n3,5", (3, 2), "if they mark decimals, end each line with ;"),
        ("1,5;\n2,25;\n3,5;", (3, 1), None),
        ("1.5\n\n0.6-102", (2, 1), "the lines between its numbers left out"),
        ("1.234;2.500\n3;4", (2, 2), "the point in 1.234 as a decimal mark"),
    ],
)
def test_how_a_table_was_read_is_told(content, shape, remark, tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(notices.log, "warning", lambda form, *parts: told.append(form % parts))
    assert read(tmp_path, content).shape == shape
    assert [remark in line for line in told] == ([True] if remark else [])


@pytest.mark.parametrize(
    "content",
    [
        "1.0 + 2.0im,-3.0 - 4.0e-1im\n0.0 + 1.0im,5",
        "1.0 + 2.0im\t-3.0 - 0.4im\n0.0 + 1.0im\t5.0 + 0.0im",
        "1.0 + 2.0im -3.0 - 0.4im\n0.0 + 1.0im 5.0 + 0.0im",
        "1.0f0 + 2.0f0im,-3.0f0 - 4.0f-1im\n1im,5",
        "   1.0000 + 2.0000i  -3.0000 - 0.4000i\n   0.0000 + 1.0000i   5.0000 + 0.0000i",
        " (1+2j) (-3-0.4j)\n 1j (5+0j)",
        "(1.0D0,2.0D0) (-3., -.4)\n(0,1) (5,0)",
        "1,0 + 2,0i;-3 - 0,4i\n1i;5",
        "1 + 2*I,-3 - 0.4*I\n1*I,5",
    ],
)
def test_spellings_of_complex_numbers(content, tmp_path):
    assert read(tmp_path, content).tolist() == [[1 + 2j, -3 - 0.4j], [1j, 5]]


MARKET = b"%%MatrixMarket matrix coordinate real symmetric\n% a comment\n2 2 2\n1 1 4\n2 1 3\n"


def collection(content):
    """As SuiteSparse packs a matrix, beside its right-hand side."""
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        for name, text in (("pair/pair_b.mtx", b"1"), ("pair/pair.mtx", content)):
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text))
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, collection])
@pytest.mark.parametrize("content", [MARKET, MARKET[1:]], ids=["two signs", "one sign"])
def test_matrix_market_as_it_is_served(content, pack, tmp_path):
    assert read(tmp_path, pack(content), "a.mtx.gz").tolist() == [[4, 3], [3, 0]]
    if pack is not bytes:
        with pytest.raises(dlalang.Error, match="damaged or cut short"):
            read(tmp_path, pack(content)[:-12], "a.mtx.gz")
