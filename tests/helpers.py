"""What several test modules share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

import dlalang
from dlalang.blocked.inputs import make_admissible
from dlalang.blocked.matrices import generate, meaning, stored_mask
from dlalang.native import blas

ROOT = Path(__file__).parent.parent
LAPACK_SIZES = (0, 1, 2, 3, 5, 10, 50)
WARNINGS = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g")

SOLVE = """\
operation solve(in L: lower [n, n], inout B: [n, k]):
    ensures L * B == old(B)
    base trsm(L, L, N, N, 1, L, B)

algorithm eager for solve:
    traverse L along southeast, B along south by b:
        B1 := solve(L11, B1)
        B2 := B2 - L21 * B1
"""


def load_source(folder, text, pick="", **options):
    path = folder / "source.dla"
    path.write_text(text)
    return dlalang.load(f"{path}{pick}", **options)


def source_of(target, **options):
    """What the engine sees of a loaded target."""
    return target._source.with_options(**options)


def operands(target, sizes, seed=0):
    """Test input for an operation, with NaN where nothing is stored, each inside a taller array."""
    random, operation, matrices = np.random.default_rng(seed), source_of(target).operation, {}
    for operand in operation.operands:
        rows, columns = (int(size.evaluate(sizes)) for size in operand.buffer.shape)
        values = generate(operand.structure, (rows, columns), operation.dtype, random)
        matrices[operand.name] = np.full((rows + 3, columns), -7, values.dtype, order="F")[:rows]
        matrices[operand.name][...] = values
    inputs = [operand for operand in operation.operands if operand.intent != "out"]
    make_admissible(operation, matrices, [operand.name for operand in inputs], random)
    return {operand.name: operand.as_declared(matrices[operand.name]) for operand in inputs}


def full(target, name, array):
    """The matrix that an operand's array stands for."""
    return meaning(array, next(o.structure for o in source_of(target).operation.operands if o.name == name))


def assert_only_stored_part_changed(target, arrays):
    for operand in (o for o in source_of(target).operation.operands if o.name in arrays and o.rank == 2):
        array = arrays[operand.name]
        assert np.isnan(array[~stored_mask(array.shape, operand.structure.stored)]).all()
        assert (array.base[len(array) :] == -7).all()


def link_flags():
    path = blas.load().path
    return [
        str(path),
        f"-Wl,-rpath,{path.parent}",
        "-lm",
        "-DDLA_BLAS(name)=scipy_##name##_",
        "-DDLA_CBLAS(name)=scipy_cblas_##name",
    ]


def cc(folder, *arguments):
    finished = subprocess.run(["cc", *map(str, arguments)], cwd=folder, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr[:3000]


def start(*words, **keywords):
    """dlac in a process of its own."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "dlalang", *map(str, words)], **pipes | keywords)


def finish(*words, stdin="", **keywords):
    process = start(*words, **keywords)
    out, err = process.communicate(stdin, timeout=120)
    assert "Traceback" not in err, err
    return subprocess.CompletedProcess(words, process.returncode, out, err)


def python(source, prefix=(), **variables):
    """Runs a program in a process of its own, and gives what it prints. A variable of None is unset."""
    environment = {name: value for name, value in (os.environ | variables).items() if value is not None}
    command = [*prefix, sys.executable, "-c", textwrap.dedent(source)]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)
    assert finished.returncode == 0, finished.stderr[-3000:]
    return finished.stdout.strip()
