"""A synthesis as tables of text."""

from wgdesign._common.tables import Table
from wgdesign._synthesis.circuit import Synthesis


def synthesis_tables(synthesis: Synthesis) -> list[Table]:
    resonators = zip(synthesis.resonators_ghz, synthesis.slopes, strict=True)
    section = [
        [str(n), "bandstop" if n > 1 else "bandpass", f"{f:.5f}", f"{b:.5g}"] for n, (f, b) in enumerate(resonators, 1)
    ]
    k, (source_qe, load_qe) = synthesis.k_matrix, synthesis.qe
    couplings = [
        [f"R{i + 1}-R{j + 1}", f"{k[i, j]:.5f}"] for i in range(len(k)) for j in range(i + 1, len(k)) if k[i, j]
    ]
    # With N - 1 or N zeros, couplings to the load bypass the last resonator; only the N+2 matrix has them.
    order = len(k) // len(synthesis.slopes)
    bypasses = {"M, R1-P2": synthesis.matrix[1, -1] if order > 1 else 0, "M, P1-P2": synthesis.matrix[0, -1]}
    couplings += [[name, f"{value:.5f}"] for name, value in bypasses.items() if value]
    return [
        Table(f"One section, branches {list(synthesis.branches)}", ["Resonator", "Kind", "GHz", "Slope b"], section),
        Table("Couplings", ["Between", "k or Qe"], [["P1", f"{source_qe:.4f}"], *couplings, ["P2", f"{load_qe:.4f}"]]),
    ]


def k_matrix_table(synthesis: Synthesis) -> Table:
    rows = [
        [str(number), *(f"{k:.4f}" if k else "0" for k in row)]
        for number, row in enumerate(synthesis.k_matrix, start=1)
    ]
    return Table("Coupling matrix k", ["", *(row[0] for row in rows)], rows)
