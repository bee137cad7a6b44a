"""The trial function that a new run starts from: cusps and a Jastrow factor on the determinants."""

import math
from dataclasses import replace

import numpy as np

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.hamiltonian.radial import nonlocal_radius
from pyqmc_mpi.input.schema import JastrowTerms, WavefunctionInput
from pyqmc_mpi.runs.matter import matter_of
from pyqmc_mpi.sampling.start import starting_pool
from pyqmc_mpi.setup import TrialDeterminants
from pyqmc_mpi.system import Floats, System
from pyqmc_mpi.wavefunction.jastrow import (
    ElectronElectron,
    ElectronNucleus,
    FactorizedThreeBody,
    LongRange,
    Term,
    ThreeBody,
)
from pyqmc_mpi.wavefunction.jastrow.electron_nucleus import cusp_scales
from pyqmc_mpi.wavefunction.jastrow.start import balancing_term
from pyqmc_mpi.wavefunction.jastrow.tail import tail_scales
from pyqmc_mpi.wavefunction.trial import LowerState, Trial, bare_trial, with_cusps


def starting_function(built: TrialDeterminants, wanted: WavefunctionInput) -> tuple[Trial, Floats]:
    """Also gives the starting configurations, which the Jastrow factor is fitted on."""
    trial, pool = _with_cusps_and_jastrow(bare_trial(built.system, built.expansion), wanted)
    lower = tuple(
        LowerState(_with_cusps_and_jastrow(bare_trial(built.system, expansion), wanted)[0], gap)
        for expansion, gap in built.lower
    )
    return replace(trial, lower=lower), pool


def _with_cusps_and_jastrow(bare: Trial, wanted: WavefunctionInput) -> tuple[Trial, Floats]:
    corrected = wanted.cusp_correction and bare.expansion.gaussians
    trial = with_cusps(bare) if corrected else bare
    pool = starting_pool(trial)
    terms = _within_cell(jastrow_terms(wanted.jastrow, bare.system), bare.system)
    if terms.electron_nucleus and trial.orbitals_lack_cusps:
        rounding = bare.expansion.gaussians  # splines have no cusp at all
        trial = replace(trial, jastrow_cusp=cusp_scales(bare.system, rounding))
    if terms.electron_nucleus and bare.expansion.gaussians:
        core_radii = np.array([nonlocal_radius(atom) for atom in bare.system.atoms])
        trial = replace(trial, jastrow_tail=tail_scales(bare.expansion.shells, core_radii))
    return replace(trial, jastrow=_starting_terms(terms, bare.system, pool)), pool


def jastrow_terms(wanted: str | JastrowTerms, system: System) -> JastrowTerms:
    """Those that the input lists, or else those that it names."""
    if not isinstance(wanted, str):
        return wanted
    if wanted == "none":
        return JastrowTerms()
    return matter_of(system).jastrow_terms(system, three_body=wanted != "two_body")


def _within_cell(terms: JastrowTerms, system: System) -> JastrowTerms:
    """A term must end before a second image of its partner comes into reach."""
    radius = system.boundary.radius
    for name in ("electron_electron", "electron_nucleus"):
        if math.isinf(radius) or (term := getattr(terms, name)) is None:
            continue
        if term.cutoff and term.cutoff > radius:
            message = f"the term must end within the cell. Use at most {radius:.6f} bohr."
            raise InputError(message, ("wavefunction", "jastrow", name, "cutoff"))
        ended = term.model_copy(update={"cutoff": term.cutoff or radius})
        terms = terms.model_copy(update={name: ended})
    return terms


def has_free_parameters(jastrow: str | JastrowTerms, system: System) -> bool:
    terms = jastrow_terms(jastrow, system)
    pairs = terms.electron_electron
    others = terms.electron_nucleus, terms.electron_electron_nucleus, terms.factorized_three_body
    return any((*others, terms.long_range)) or bool(
        pairs and ElectronElectron.start(pairs.scale, pairs.order, pairs.cutoff).parameters.size
    )


def _starting_terms(terms: JastrowTerms, system: System, pool: Floats) -> dict[str, Term]:
    jastrow: dict[str, Term] = {}
    if pairs := terms.electron_electron:
        jastrow["electron_electron"] = ElectronElectron.start(
            pairs.scale, pairs.order, pairs.cutoff
        )
    if nuclear := terms.electron_nucleus:
        term = ElectronNucleus.start(nuclear.scale, system, nuclear.cutoff)
        if pairs:
            term = balancing_term(term, jastrow["electron_electron"], system, pool)
        jastrow["electron_nucleus"] = term
    if triples := terms.electron_electron_nucleus:
        jastrow["electron_electron_nucleus"] = ThreeBody.start(triples.scale, system)
    if factorized := terms.factorized_three_body:
        jastrow["factorized_three_body"] = FactorizedThreeBody.start(
            factorized.scale, system, factorized.cutoff
        )
    if terms.long_range:
        jastrow["long_range"] = LongRange.start(terms.long_range.shells)
    return jastrow
