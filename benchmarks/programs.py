"""Whole programs for einsum_programs.py. Each runs on one of three back ends and returns a number to compare.

`own` is the package as it comes. `pytblis` is the package's own support for pytblis, where it has any.
`dlalang` follows docs/recipes.md. A clock is put around the same functions of the package for all three.
"""

import functools
import importlib
import sys
import time

import numpy as np

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
HYDROPEROXYL = "O 0.0552 0.7082 0; O 0.0552 -0.5997 0; H -0.8830 -0.8682 0"
NITROGEN = "N 0 0 0; N 0 0 1.0977"


class Clock:
    def __init__(self) -> None:
        self.seconds, self.calls, self.running = 0.0, 0, False

    def around(self, function):
        @functools.wraps(function)
        def timed(*arguments, **keywords):
            if self.running:
                return function(*arguments, **keywords)
            self.running, start = True, time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds += time.perf_counter() - start
                self.calls, self.running = self.calls + 1, False

        return timed


def _functions(backend: str) -> tuple:
    module = importlib.import_module(backend)
    return module.einsum, module.tensordot


def _molecule(backend: str, clock: Clock, atoms: str, basis: str, spin: int = 0):
    if backend != "pytblis":
        sys.modules["pytblis"] = None  # PySCF takes it whenever it can be imported.
    import pyscf.lib

    if backend == "dlalang":
        pyscf.lib.einsum = _functions(backend)[0]
    pyscf.lib.einsum = clock.around(pyscf.lib.einsum)
    return pyscf.M(atom=atoms, basis=basis, spin=spin, verbose=0, max_memory=12000)


def open_shell_ccsd(backend: str, clock: Clock) -> float:
    field = _molecule(backend, clock, HYDROPEROXYL, "aug-cc-pvdz", spin=1).UHF().run()
    from pyscf import cc

    return cc.UCCSD(field).run().e_corr


def excited_states(backend: str, clock: Clock) -> float:
    field = _molecule(backend, clock, WATER, "aug-cc-pvdz").RHF().run()
    from pyscf import cc

    return sum(cc.RCCSD(field).run().eomee_ccsd_singlet(nroots=3)[0])


def ionisation(backend: str, clock: Clock) -> float:
    field = _molecule(backend, clock, NITROGEN, "cc-pvtz").RHF().run()
    from pyscf import adc

    return sum(adc.ADC(field).set(method="adc(3)", method_type="ip").kernel(nroots=3)[0])


def qubit_network(backend: str, clock: Clock) -> float:
    """Complex tensors on a random regular graph, all extents 2, contracted once."""
    import cotengra

    implementation = "auto" if backend == "own" else _functions(backend)
    inputs, output, shapes, sizes = cotengra.utils.randreg_equation(n=130, reg=3, d_min=2, d_max=2, seed=3)
    random = np.random.default_rng(0)
    arrays = [(random.normal(size=shape) + 1j * random.normal(size=shape)) / 2.4 for shape in shapes]
    tree = cotengra.array_contract_tree(inputs, output, sizes, optimize="greedy")
    return float(abs(clock.around(tree.contract)(arrays, implementation=implementation)))


def dmrg(backend: str, clock: Clock) -> float:
    """The ground state of a Heisenberg chain."""
    import autoray
    import quimb.tensor as qtn
    from cotengra.contract import Contractor, set_default_implementation
    from cotengra.interface import WithBackend

    if backend != "own":
        for function, name in zip(_functions(backend), ("einsum", "tensordot"), strict=True):
            autoray.register_function("numpy", name, function)
        set_default_implementation("autoray")
    for kind in (Contractor, WithBackend):  # The second runs expressions that have constant operands.
        kind.__call__ = clock.around(kind.__call__)
    start = qtn.MPS_rand_state(32, 16, seed=0)
    solver = qtn.DMRG2(qtn.MPO_ham_heis(32), bond_dims=[16, 32, 64, 128], cutoffs=0.0, p0=start)
    solver.solve(tol=0.0, max_sweeps=6)
    return float(solver.energy)


def _tensorly(backend: str, clock: Clock, shape: tuple[int, ...], rank: int) -> np.ndarray:
    """Returns a tensor of that rank, with noise."""
    import tensorly
    from tensorly import tenalg

    if backend != "own":
        tenalg.set_backend("einsum")
        tensorly.backend.current_backend().register_method("einsum", _functions(backend)[0])
    algebra = tenalg.current_backend()
    for name in ("mode_dot", "multi_mode_dot", "unfolding_dot_khatri_rao"):
        algebra.register_method(name, clock.around(getattr(algebra, name)))
    random = np.random.default_rng(0)
    factors = [random.normal(size=(extent, rank)) for extent in shape]
    tensor = tensorly.cp_to_tensor((None, factors)) + 0.1 * random.normal(size=shape)
    clock.seconds, clock.calls = 0.0, 0
    return tensor


def cp_decomposition(backend: str, clock: Clock) -> float:
    tensor = _tensorly(backend, clock, (60, 50, 45, 40), 12)
    from tensorly.decomposition import parafac

    _, errors = parafac(tensor, 12, n_iter_max=25, init="random", tol=1e-300, random_state=0, return_errors=True)
    return float(errors[-1])


def tucker_decomposition(backend: str, clock: Clock) -> float:
    tensor = _tensorly(backend, clock, (210, 190, 170), 30)
    from tensorly.decomposition import tucker

    core, _ = tucker(tensor, (20, 18, 16), n_iter_max=25, init="random", tol=0, random_state=0)
    return float(np.linalg.norm(core))


PROGRAMS = {
    "pyscf-uccsd": open_shell_ccsd,
    "pyscf-eom": excited_states,
    "pyscf-adc": ionisation,
    "cotengra-qubits": qubit_network,
    "quimb-dmrg": dmrg,
    "tensorly-cp": cp_decomposition,
    "tensorly-tucker": tucker_decomposition,
}
