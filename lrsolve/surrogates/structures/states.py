"""The states of a look in the coordinates of its Lanczos basis.

A first-order form is linear in the ports. So its C for outputs that read each coordinate is the right basis, and its B
for inputs that drive each coordinate is the transposed left basis.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lrsolve.equations.structures.first_order import FirstOrder, first_order
from lrsolve.equations.structures.modal_form import ModalForm
from lrsolve.equations.structures.oscillators import Oscillators, Ports
from lrsolve.linalg.arrays import Array
from lrsolve.linalg.lift import Lift


def lift_of_rest(of_basis: Lift, modes: Oscillators, modal: ModalForm | None) -> Lift:
    """For the states of the modal form, or else of the first-order form."""

    def right(X: Array) -> Array:
        form = _reading(modes)
        return np.asarray((form if modal is None else modal.for_ports_of(form).matrices()).C @ X)

    def left(Y: Array) -> Array:
        form = _driving(modes)
        return np.asarray((form if modal is None else modal.for_ports_of(form).matrices()).B.T @ Y)

    return of_basis.after(right, left)


def lift_of_rigid_motion(of_basis: Lift, modes: Oscillators) -> Lift:
    return of_basis.after(lambda X: _reading(modes).rigid.C @ X, lambda Y: _driving(modes).rigid.B.T @ Y)


def _reading(modes: Oscillators) -> FirstOrder:
    assert modes.shapes is not None
    rows = modes.shapes.T
    zeros = np.zeros(rows.shape)
    ports = Ports(zeros[:, :1], zeros[:, :1], np.hstack([rows, zeros]), np.hstack([zeros, rows]))
    return first_order(replace(modes, ports=ports))


def _driving(modes: Oscillators) -> FirstOrder:
    """A jump has to be expanded in the shapes, whereas a force is projected on them."""
    assert modes.shapes is not None
    rows = modes.shapes.T
    zeros = np.zeros(rows.shape)
    expansion = rows / np.sum(rows**2, axis=1, keepdims=True)
    ports = Ports(np.hstack([expansion, zeros]), np.hstack([zeros, rows]), zeros[:, :1], zeros[:, :1])
    return first_order(replace(modes, ports=ports))
