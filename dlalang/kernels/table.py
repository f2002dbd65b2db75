"""Every routine that a program may call: arguments, shapes, flops, reads and writes.

Signatures follow the reference BLAS and LAPACK. Flop counts are the minimal ones for real data.
"""

from dataclasses import replace

from dlalang.kernels.blas import BLAS
from dlalang.kernels.lapack import LAPACK
from dlalang.kernels.own import OWN
from dlalang.kernels.reflectors import REFLECTORS

RANK_UPDATES = ("syr", "syr2", "syrk", "syr2k")
KERNELS = {kernel.name: kernel for kernel in (*BLAS, *LAPACK, *REFLECTORS, *OWN)}
_TWINS = "scal axpy gemv ger gerc syr trmv trmm trsm trsyl laswp potf2 potrf trti2 lauu2 sygs2 getf2 getrf geqr2 org2r"
"""Of library routines, in vector code of our own."""
KERNELS |= {f"inline_{name}": replace(KERNELS[name], name=f"inline_{name}", library=False) for name in _TWINS.split()}
