"""A kernel as an equation: its matrix K stands for A⁻¹, and the load C is the nodal weights."""

import numpy as np

from fxpod.arrays import Floats, Map
from fxpod.errors import InputError
from fxpod.linalg.algebra import Operator, as_vector
from fxpod.models.fredholm.convolution import Convolution
from fxpod.models.fredholm.integrated import Discretised
from fxpod.models.fredholm.kernel import Kernel
from fxpod.parts import Equation


class KernelEquation(Equation):
    """u = K load, at the nodes or at the sensors themselves.

    Args:
        kernel: The kernel.
        discretised: Its matrix, and the field of the known source.
        at_nodes: Whether the rows of that are the nodes. If not they are the sensors, and K stands
            for B A⁻¹.
        is_complex: Whether they are the real parts at the sensors, and then the imaginary ones.
    """

    def __init__(
        self, kernel: Kernel, discretised: Discretised, at_nodes: bool, is_complex: bool = False
    ) -> None:
        self.is_complex = is_complex
        self._kernel, self._K, self.has_field = kernel, discretised.K, at_nodes
        size = self._K.matrix.getLocalSize()[0]
        super().__init__(kernel.sources, size, kernel.tally)
        self._known = np.zeros(size) if discretised.background is None else discretised.background

    def solve(self, loads: Floats) -> Floats:
        self.tally.solves += len(loads)
        return self._K(loads)

    def solve_adjoint(self, loads: Floats) -> Floats:
        self.tally.solves += len(loads)
        return self._K.transposed(loads)

    def known_state(self) -> Floats:
        return self._known

    def nothing_seen(self) -> InputError:
        return InputError(
            "the kernel is zero between all sensors and the domain, so no source can be seen. "
            "Check its width, and the units of the coordinates.",
            "fredholm",
        )

    def has_resolvent(self) -> bool:
        """Whether K is symmetric between the nodes, and not known to be indefinite."""
        if not self.has_field or not self._kernel.resolved:
            return False
        nodal = self._kernel.nodal
        return nodal.is_definite() if isinstance(nodal, Convolution) else nodal.is_symmetric()

    def resolvent(self, diagonal: Floats, rtol: float) -> Map:
        """(K + diagonal)⁻¹, to this relative residual."""
        return self._kernel.nodal.shifted(diagonal, rtol)

    def normal_matrix(self, WB: Operator) -> Operator:
        """The dense FᵀF, for the whitened observation WB."""
        if self.has_field or len(set(WB.matrix.getSize())) > 1:  # The latter leaves readings out.
            K = self._kernel.matrix.matrix if self.has_field else self._K.matrix
            normal = K.transposeMatMult(WB.matrix.transposeMatMult(WB.matrix).matMult(K))
        else:  # Scaling in place, and back, spares a copy of the largest array there is.
            K, scale = self._K.matrix, WB.diagonal()
            K.diagonalScale(as_vector(scale, self.comm))
            normal = K.transposeMatMult(K)
            K.diagonalScale(as_vector(1 / scale, self.comm))
        weights = as_vector(self.sources.weights, self.comm)
        normal.diagonalScale(weights, weights)
        return Operator(normal)
