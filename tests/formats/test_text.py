"""Every reader of text gives the same result however an editor has saved the file."""

import pytest

from pyqmc_mpi.formats.ecp import read_ecp_file
from pyqmc_mpi.formats.geometry.file import read_geometry

REMARK = "104.5° in Å"
FILES = {
    "a.xyz": f"2\n{REMARK}\nO 0 0 0\nH 0 0 0.97\n",
    "POSCAR": f"{REMARK}\n1.0\n4 0 0\n0 4 0\n0 0 4\nNe\n1\nDirect\n0 0 0.5\n",
    "a.cif": f"# {REMARK}\ndata_a\n"
    + "".join(f"_cell_length_{axis} 4\n" for axis in "abc")
    + "".join(f"_cell_angle_{name} 90\n" for name in ("alpha", "beta", "gamma"))
    + "loop_\n_atom_site_label\n"
    + "".join(f"_atom_site_fract_{axis}\n" for axis in "xyz")
    + "Ne1 0 0 0.5\n",
    "a.ecp": f"# {REMARK}\nLi nelec 2\nLi ul\n1 5.0 1.0\n",
}


def numbers_in(path):
    if path.suffix == ".ecp":
        return read_ecp_file(path)["Li"].terms.tolist()
    geometry = read_geometry(path, units_given=False)
    return geometry.atoms, geometry.lattice, geometry.warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_from_windows_equals_the_clean_one(name, encoding, tmp_path):
    path = tmp_path / name
    path.write_text(FILES[name], encoding="utf-8")
    clean = numbers_in(path)
    path.write_text(FILES[name], encoding=encoding, newline="\r\n")
    assert numbers_in(path) == clean
