"""What the input allows and implies for each kind of system: a molecule, a solid or the gas."""

from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.geometry.moments import along_their_axis, are_opposed, stated_moments
from pyqmc_mpi.formats.geometry.statements import Statement, statements
from pyqmc_mpi.formats.geometry.xyz import Geometry, holds_moments
from pyqmc_mpi.input.compute import kind_of
from pyqmc_mpi.input.distances import BondRules
from pyqmc_mpi.input.electrons import check_state, count_electrons
from pyqmc_mpi.input.implied import with_implied_keys
from pyqmc_mpi.input.location import ORBITALS_KEY, Key
from pyqmc_mpi.input.schema import (
    Input,
    ObservablesInput,
    OptimizeStage,
    OrbitalsInput,
    SystemInput,
)
from pyqmc_mpi.system import System
from pyqmc_mpi.system.cell import Cell

_JASTROW = ("wavefunction", "jastrow")
_CELL_OBSERVABLES = ("structure_factor", "pair_correlation")
_OF_CELLS = (
    (*_JASTROW, "long_range"),
    *(("system", name) for name in ("supercell", "twists")),
    *((*ORBITALS_KEY, name) for name in ("least_exponent", "restricted", "spline_spacing")),
    *((*ORBITALS_KEY, name) for name in ("cutoff", "hubbard_u")),
    *(("observables", name) for name in _CELL_OBSERVABLES),
    *((*ORBITALS_KEY, name) for name in ("spline_form", "spline_precision")),
)


class SystemRules:
    """Those of a molecule, which other kinds override. The checks raise InputError.

    `unused` has the keys that have no effect for a system of this `name`, by their section.
    """

    name = "a molecule"
    unused: tuple[tuple[Key, tuple[str, ...]], ...] = ()

    def check_input(self, settings: Input) -> None:
        """Before any file of orbitals is read, which may yet hold a cell."""
        if settings.has_stored_orbitals:
            return
        self.check_supported(settings)
        if not settings.value_at(("system", "atoms")):
            raise InputError(
                "there is no molecule. Add `system: {xyz: FILE}`, or `atoms` and `units` under "
                "`system`, or an `electron_gas`, or take the orbitals from a file.",
                ("system",),
            )

    def check_supported(self, settings: Input) -> None:
        """Refuse by name what this kind of system cannot have."""
        for key in filter(settings.value_at, _OF_CELLS):
            raise InputError("only a cell has this. Remove it, or give a `lattice`.", key)

    def check_electrons(self, settings: Input, system: SystemInput) -> None:
        check_state(system, settings.wavefunction.orbitals)

    def starting_moments(self, geometry: Geometry) -> list[float] | None:
        """Moments that are all parallel are ASE's way to state a spin, and no more."""
        moments = stated_moments(geometry)
        return along_their_axis(moments) if moments is not None and are_opposed(moments) else None

    def with_implied_keys(self, settings: Input) -> Input:
        return with_implied_keys(settings)

    def observables(self, settings: Input) -> ObservablesInput | None:
        """Those that are given, or else the default."""
        return settings.observables

    def bonds(self, system: SystemInput) -> BondRules:
        return BondRules()

    def statements(self, geometry: Geometry) -> list[Statement]:
        """Those about the charge and spin that count."""
        return statements(geometry)

    def allows_spin(self, spin: int, electrons: int) -> bool:
        """`electrons` are those of the atoms as they are listed."""
        return spin in range(electrons % 2, electrons + 1, 2)


class _InCell(SystemRules):
    """What a solid and the gas share."""

    allowed_observables: tuple[str, ...] = _CELL_OBSERVABLES

    def check_input(self, settings: Input) -> None:
        self.check_supported(settings)

    def check_supported(self, settings: Input) -> None:
        for key, what in self._unsupported(settings).items():
            if what:
                raise InputError(f"{what} is not supported in a cell. Remove it.", key)

    def _unsupported(self, settings: Input) -> dict[Key, object]:
        """By key, words for what it asks, or something false if it asks nothing."""
        system = settings.system or SystemInput()
        orbitals = settings.wavefunction.orbitals
        is_cut = orbitals.threshold != OrbitalsInput().threshold
        asked: dict[Key, object] = {
            ("compute",): not kind_of(settings).is_for_cells and f"`compute: {settings.compute}`",
            ("accuracy",): settings.accuracy == "high" and "`accuracy: high`",
            ("system",): system.names_a_state and "a named state",
            (*ORBITALS_KEY, "threshold"): is_cut and "`threshold`",
        }
        for name in ("slater", "cartesian", "diffuse", "density_fitting", "occupations"):
            asked[*ORBITALS_KEY, name] = getattr(orbitals, name) and f"`{name}`"
        for name, value in settings.observables or ():
            if name not in (*self.allowed_observables, "forward_time"):
                asked["observables", name] = value and f"`{name}`"
        for name in ("electron_electron_nucleus", "factorized_three_body"):
            asked[*_JASTROW, name] = settings.value_at((*_JASTROW, name)) and "this term"
        for key, stage in settings.keyed_stages:
            if isinstance(stage, OptimizeStage) and set(stage.parameters) != {"jastrow"}:
                asked[*key, "parameters"] = "optimising more than the Jastrow factor"
        return asked

    def with_implied_keys(self, settings: Input) -> Input:
        """All else that would imply anything is not supported."""
        observables = self.observables(settings)
        return settings.model_copy(update={"observables": observables}) if observables else settings

    def observables(self, settings: Input) -> ObservablesInput | None:
        if settings.observables is None and settings.stages is None:
            return ObservablesInput(structure_factor=True, forward_time=0.0)
        return settings.observables


class _Solid(_InCell):
    name = "a solid"
    allowed_observables = (*_CELL_OBSERVABLES, "atomic_moments", "spin_density")

    def check_input(self, settings: Input) -> None:
        if not settings.value_at(("system", "atoms")):
            raise InputError("a lattice needs its `atoms`.", ("system", "lattice"))
        self.check_supported(settings)

    def bonds(self, system: SystemInput) -> BondRules:
        # Li to Cl without Ne. Solids of the others are often twice as wide as the radii suggest.
        closely_bonded = (*range(3, 10), *range(11, 18))
        advice = " Positions are Cartesian, and not fractions of the lattice."
        return BondRules(Cell(np.array(system.lattice)), False, closely_bonded, advice)

    def check_electrons(self, settings: Input, system: SystemInput) -> None:
        count_electrons(system.resolved(charge=0))  # the supercell's wait for the cores
        if settings.wavefunction.orbitals.restricted is False and not (
            system.moments or system.spin
        ):
            message = "orbitals for each spin need a start. State `system.moments`, or remove this."
            raise InputError(message, (*ORBITALS_KEY, "restricted"))

    def starting_moments(self, geometry: Geometry) -> list[float] | None:
        moments = stated_moments(geometry)
        return None if moments is None else along_their_axis(moments)

    def statements(self, geometry: Geometry) -> list[Statement]:
        """The atoms' moments only start the SCF, which finds their sum."""
        columns = {name: rows for name, rows in geometry.columns.items() if not holds_moments(name)}
        found = statements(replace(geometry, columns=columns))
        if stated_moments(geometry) is None:
            return found
        return [one for one in found if not (one.key == "spin" and one.is_of_atoms)]

    def allows_spin(self, spin: int, electrons: int) -> bool:
        return True  # that depends on the supercell


class _Gas(_InCell):
    name = "the electron gas"
    unused = (
        (("system",), ("atoms", "xyz", "lattice", "supercell", "charge", "ecp")),
        (("wavefunction",), ("orbitals",)),
    )

    def _unsupported(self, settings: Input) -> dict[Key, object]:
        key = (*_JASTROW, "electron_nucleus")
        return super()._unsupported(settings) | {key: settings.value_at(key) and "this term"}


SOLID_RULES = _Solid()
_RULES = {"molecule": SystemRules(), "solid": SOLID_RULES, "gas": _Gas()}


def rules_of(system: SystemInput | System | None) -> SystemRules:
    """Only the built System shows the kind of one that comes from a file."""
    return _RULES[system.kind if system else "molecule"]
