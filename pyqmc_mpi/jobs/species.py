"""The species of a reaction, with their charges, spins and coefficients."""

from collections import Counter

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.input.schema import SystemInput
from pyqmc_mpi.jobs.sharing import Term, first_unit_cost
from pyqmc_mpi.setup import make_system
from pyqmc_mpi.system import Floats, System, bonds

_SAME_DISTANCE = 1e-4  # bohr


class Species(Term):
    """One distinct atom or molecule, whose name is its formula and charge.

    atoms      its places in the input's list, from 0
    threshold  with `accuracy: high`, that at which its selected CI is cut
    """

    atoms: list[int]
    has_ecp: bool
    threshold: float | None = None

    def system_input(self, given: SystemInput) -> SystemInput:
        """Its `system`, with none of the keys of a reaction."""
        return SystemInput.model_construct(
            units="bohr",
            atoms=[(given.atoms or [])[index] for index in self.atoms],
            charge=self.charge,
            spin=self.spin,
            moments=given.moments if self.is_given else None,
            irrep=None,
            root=None,
            ecp=given.ecp if self.has_ecp else None,
        )


def species_of(
    given: SystemInput, whole: System, atoms: list[int], charge: int, spin: int | None, sign: int
) -> Species:
    """With no `spin`, it has the default one. `whole` is the system that `given` describes."""
    nuclei = System(tuple(whole.atoms[index] for index in atoms), 0, 0)
    name = nuclei.formula + ("+" if charge > 0 else "-") * abs(charge)
    has_ecp = any(atom.ecp for atom in nuclei.atoms)
    species = Species(name=name, coefficient=sign, charge=charge, atoms=atoms, has_ecp=has_ecp)
    if nuclei.net_charge == charge and not spin:
        species.exact_energy = nuclei.nuclear_repulsion
        return species
    system = make_system(species.system_input(given).model_copy(update={"spin": spin}))
    species.spin = system.up - system.down
    species.unit_cost = first_unit_cost(system)
    return species


def fragments(
    given: SystemInput, whole: System, groups: list[list[int]], sign: int
) -> list[Species]:
    """The distinct ones among these `groups` of atoms."""
    for name in ("fragment_charges", "fragment_spins"):
        if (values := getattr(given, name)) is not None and len(values) != len(groups):
            message = f"expected {len(groups)} numbers, one for each fragment, found {len(values)}."
            raise InputError(message, ("system", name))
    found = []
    for index, atoms in enumerate(groups):
        charge = given.fragment_charges[index] if given.fragment_charges else 0
        spin = given.fragment_spins[index] if given.fragment_spins else None
        try:
            found.append(species_of(given, whole, atoms, charge, spin, sign))
        except InputError as error:
            name = "fragment_spins" if error.key == ("system", "spin") else "fragment_charges"
            raise InputError(f"in fragment {index + 1}, {error}", ("system", name)) from None
    return _merged(found, whole)


def _merged(found: list[Species], whole: System) -> list[Species]:
    """Those that a rigid motion or a reflection makes equal are one species."""
    distances = bonds.distances(whole.positions)
    distinct: list[tuple[Species, Floats]] = []
    for fragment in found:
        shape = _shape(fragment, whole, distances)
        for known, known_shape in distinct:
            is_alike = (known.name, known.spin) == (fragment.name, fragment.spin)
            if is_alike and abs(shape - known_shape).max() < _SAME_DISTANCE:
                known.coefficient += fragment.coefficient
                break
        else:
            distinct.append((fragment, shape))
    return [species for species, _ in distinct]


def _shape(species: Species, whole: System, distances: Floats) -> Floats:
    """All its distances, sorted by their two elements and then by length."""
    symbols = {index: whole.atoms[index].symbol for index in species.atoms}
    pairs = sorted((symbols[a], symbols[b], distances[a, b]) for a in symbols for b in symbols)
    return np.array([distance for *_, distance in pairs])


def with_distinct_names(species: list[Species]) -> list[Species]:
    """As in H2O.1 and H2O.2. Case does not count, since on some file systems CO and Co are one."""
    totals = Counter(one.name.lower() for one in species)
    seen: Counter[str] = Counter()
    for one in species:
        key = one.name.lower()
        seen[key] += 1
        if totals[key] > 1:
            one.name = f"{one.name}.{seen[key]}"
    return species
