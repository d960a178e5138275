"""Cell arrays and structs, as SciPy and hdf5storage write them."""

import hdf5storage
import numpy as np
import pytest
import scipy.io

from tests.data.flow import only, read

U, V = np.random.default_rng(0).random((2, 6, 6))
X, T = np.arange(6) / 4, np.arange(6) / 8


@pytest.fixture(params=["5", "7.3"])
def save(request, tmp_path):
    def saved(**variables):
        path = str(tmp_path / "a.mat")
        if request.param == "5":
            scipy.io.savemat(path, variables)
        else:
            hdf5storage.savemat(path, variables, store_python_metadata=False)
        return path

    return saved


def cell(*arrays):
    cells = np.empty((1, len(arrays)), object)
    for at, array in enumerate(arrays):
        cells[0, at] = array
    return cells


def test_cells_hold_fields_and_the_order_of_square_axes(save):
    source = only(save(U_exact=cell(U, V), xs=cell(X[:, None], T[None]), lhs=np.ones(3), note="a"))
    assert source.layout.components == ("U_exact_1", "U_exact_2")
    np.testing.assert_array_equal(source.layout.coords["t"], T)
    np.testing.assert_array_equal(read(source), [U.T, V.T])


def test_a_single_cell_is_its_content(save):
    source = only(save(c=cell(U), xs=cell(X, T), x=X, t=T))
    assert source.layout.components == ("c",)
    np.testing.assert_array_equal(read(source), [U.T])


def test_listed_axes_may_be_those_of_a_snapshot(save):
    source = only(save(c=U, xs=cell(X, T), x=X, y=T))
    assert source.layout.axes == ("y", "x")
    np.testing.assert_array_equal(read(source), [U.T])
