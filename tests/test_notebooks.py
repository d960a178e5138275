"""Each notebook runs from top to bottom, and shows what its prose promises."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"

SMALLER = {"TILE": (2, 1), "NOISES": [0, 0.1, 0.2, 1], "BETAS": [4, 8]}

# By notebook: its number of figures, and what must hold once it has run.
EXPECTED = {
    "1-quick-start": (1, "abs(momentum.coefficients['lap u'] + 0.0625) < 1e-4"),
    "2-the-paper": (
        6,
        "np.allclose([row[f'ν{k}'] for row in ratios.values() for k in '123'], 1, atol=0.01)"
        " and conditions['0%'] == 'u_n = 0; tang(u) = 0'",
    ),
    "3-larger-than-memory": (
        2,
        "any('lap u' in each.coefficients for each in result.relations) and checked.holds"
        " and any('div tau' in each.coefficients for each in filtered.relations)",
    ),
    "4-your-own-data": (
        3,
        "abs(own.relations[0].coefficients['dx c'] - 0.8) < 1e-3"
        " and abs(found.curve.sel(term='dx c') - 0.8 - 0.3 * np.sin(found.x)).max() < 0.01"
        " and momentum.latent == ('gradient', 'steady')"
        " and abs(momentum.coefficients['lap u'] + 0.02) < 1e-3",
    ),
    "5-from-a-file-to-a-forecast": (
        2,
        "abs(fitted.parameters['kappa'].value / 14 - 1) < 0.01"
        " and fitted.parameters['kappa'].units == 'mm^2/s'"
        " and forecast.errors['T'][-1] < min(0.05, rival.errors['T'][-1] / 3)",
    ),
    "6-closures-and-budgets": (
        2,
        "abs(12 * models['discovered 2']['terms'][0]['coefficient'] - 1) < 0.1"
        " and errors['discovered 2'] < errors['smagorinsky'] / 3"
        " and abs(mean.k_imbalance).max() < 0.01 * abs(mean.k_dissipation).max()",
    ),
}


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    """Shared, so that the flow is simulated once."""
    return tmp_path_factory.mktemp("notebooks")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, workplace):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without outputs"
    figures, claim = EXPECTED[path.stem]
    for cell in notebook.cells:
        for name, value in SMALLER.items():
            cell.source = re.sub(f"(?m)^{name} = .*", f"{name} = {value}", cell.source)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {claim}"))

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": workplace}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == figures
    assert "Dashboard: http://127.0.0.1:" in "".join(output.get("text", "") for output in outputs)
