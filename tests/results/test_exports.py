import shutil
import subprocess

import numpy as np
import pytest
import sympy

from spider_dask import discover
from spider_dask.results.render.latex import number_latex, summands
from tests.results.support import HOSTILE, holding, with_model


def test_the_table_has_a_row_for_each_term(channel):
    table, momentum = channel.to_pandas(), holding(channel, "dt u")
    rows = table.loc[channel.relations.index(momentum)]
    assert rows.coefficient.to_dict() == momentum.coefficients
    assert rows.uncertainty.tolist() == [term.uncertainty for term in momentum.terms]
    assert len(table) == sum(len(each.terms) for each in channel.relations)
    assert list(with_model(channel, relations=()).to_pandas()) == list(table)


def test_sympy_equations_hold_for_an_exact_solution_and_not_for_another(channel):
    x, y, z, t = sympy.symbols("x y z t")

    def largest_residual(viscosity):
        decay = sympy.exp(-2 * viscosity * t)
        vortex = {
            "u": sympy.cos(x) * sympy.sin(y) * decay,
            "v": -sympy.sin(x) * sympy.cos(y) * decay,
            "w": 0,
            "p": -(sympy.cos(2 * x) + sympy.cos(2 * y)) * decay**2 / 4,
        }
        fields = {sympy.Function(name)(x, y, z, t): value for name, value in vortex.items()}
        return max(
            abs(equation.lhs.subs(fields).doit().subs({x: 0.3, y: 0.8, t: 0.1}))
            for relation, equations in zip(channel.relations, channel.to_sympy(), strict=True)
            for equation in equations.values()
            if not relation.wall
        )

    assert largest_residual(0.0625) < 1e-4
    assert largest_residual(0.1) > 1e-2


def test_sympy_gives_the_components_along_a_wall(channel):
    equations = channel.to_sympy()[channel.relations.index(holding(channel, "tang(u)"))]
    assert {index: str(each.lhs.func) for index, each in equations.items()} == {"x": "u", "z": "w"}


def test_each_singular_vector_goes_with_its_value(channel):
    spectrum, matrix = channel.spectra["vector"], channel.Q["vector"]
    sizes = np.linalg.norm(matrix.values @ spectrum.vector.values.T, axis=0)
    np.testing.assert_allclose(sizes, spectrum.singular_value[: len(sizes)], rtol=1e-4)


def test_lines_do_not_break_inside_a_term():
    assert summands("a - 2 (b + (c - d)) + e = 0") == ["a", "- 2 (b + (c - d))", "+ e = 0"]


@pytest.mark.parametrize(
    ("value", "latex"), [(0.0, "0"), (2.5, "2.5"), (-3e-7, r"-3.0\times 10^{-7}")]
)
def test_numbers_are_typeset(value, latex):
    assert number_latex(value, ".1e") == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")
def test_latex_compiles_whatever_the_fields_are_called(channel, heat, client, tmp_path):
    body = channel.to_latex() + discover(heat.rename(c=HOSTILE)).to_latex()
    assert "missing" in body
    assert r"$\nabla^2 \mathbf{u}$ & $-0.062" in body
    document = r"\documentclass{article}\usepackage{amsmath}\begin{document}%s\end{document}"
    (tmp_path / "model.tex").write_text(document % body)
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "model.tex"]
    compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stdout
