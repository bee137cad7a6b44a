"""`make lint` checks the layers of folders. Within a folder, the files must have an order too."""

from graphlib import TopologicalSorter

import grimp


def test_no_two_files_import_each_other_even_by_a_detour():
    graph = grimp.build_graph("pyqmc_mpi", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # a cycle raises an error
    assert order.index("pyqmc_mpi.errors") < order.index("pyqmc_mpi.__main__")
