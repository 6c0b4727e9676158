"""A synthesis as tables of text."""

import numpy as np

from wgdesign._common.text import Table, counted
from wgdesign.synthesis._matrix import LOAD, SOURCE
from wgdesign.synthesis._synthesis import Synthesis


def _section_table(synthesis: Synthesis, title: str) -> Table:
    rows = []
    for number, (f_ghz, slope) in enumerate(zip(synthesis.resonators_ghz, synthesis.slopes, strict=True), start=1):
        kind = "bandpass" if number == 1 else "bandstop"
        rows.append([str(number), kind, f"{f_ghz:.5f}", f"{slope:.5g}"])
    if len(synthesis.branches) == 1:
        title += f", with a branch of {counted(synthesis.branches[0], 'resonator')}"
    else:
        title += f", with branches of {' and '.join(map(str, synthesis.branches))} resonators"
    return Table(title, ["Resonator", "Kind", "GHz", "Slope b"], rows)


def resonator_tables(synthesis: Synthesis, section_title: str = "One section") -> list[Table]:
    """With several bands, the paper's section. Then every resonator, since zeros may tune each one differently."""
    rows = [[f"R{number}", f"{f_ghz:.5f}"] for number, f_ghz in enumerate(synthesis.all_resonators_ghz, start=1)]
    each = Table("Each resonator of the coupling matrix, on its own", ["Resonator", "GHz"], rows)
    return [_section_table(synthesis, section_title), each] if synthesis.branches else [each]


def couplings_table(synthesis: Synthesis) -> Table:
    k = synthesis.k_matrix
    source_qe, load_qe = synthesis.qe
    rows = [["P1", f"{source_qe:.4f}"]]
    rows += [[f"R{i + 1}-R{j + 1}", f"{k[i, j]:.5f}"] for i, j in np.argwhere(np.triu(k, 1))]
    # With N - 1 or N zeros, couplings to the load bypass the last resonator; only the N+2 matrix has them.
    matrix = synthesis.matrix
    order = len(k) // len(synthesis.slopes)
    if order > 1 and matrix[1, LOAD]:
        rows.append(["M, R1-P2", f"{matrix[1, LOAD]:.5f}"])
    if matrix[SOURCE, LOAD]:
        rows.append(["M, P1-P2", f"{matrix[SOURCE, LOAD]:.5f}"])
    rows.append(["P2", f"{load_qe:.4f}"])
    return Table("Couplings", ["Between", "k or Qe"], rows)


def k_matrix_table(synthesis: Synthesis, title: str) -> Table:
    rows = [
        [str(number), *(f"{k:.4f}" if round(k, 4) else "0" for k in row)]
        for number, row in enumerate(synthesis.k_matrix, start=1)
    ]
    return Table(title, ["", *(row[0] for row in rows)], rows)
