"""The table of cases that speed.py runs, and the peers that they are compared with."""

from dataclasses import dataclass, replace

from jobs import Job
from molecules import PUBLISHED


@dataclass(frozen=True)
class Case:
    """A job, what it is compared with, and its targets. A target of None is not checked."""

    job: Job
    peer: str | None = None
    """A key of `PEERS`."""
    speedup: float | None = None
    """The least ratio of the peer's time to ours."""
    with_scf: bool = False
    """Whether the times in that ratio include the SCF."""
    limits: float | None = None
    """The most time after the SCF, in multiples of the limit (see `jobs.limit_flop`)."""
    peak_gigabytes: float | None = None
    """The most resident memory, with the SCF included."""
    published: float | None = None
    """A published correlation energy in Eh, which ours must meet within three errors."""


def _other_program(method, integrals, **options):
    """Return a peer that runs on Hartree-Fock orbitals from its own SCF, and on one rank."""
    return lambda job: replace(
        job,
        method=method,
        integrals=integrals,
        orbitals="hf",
        options={key: value for key, value in job.options.items() if not key.startswith("diagmc")} | options,
        ranks=1,
        saved_scf=False,
    )


PEERS = {
    "psi4-df-mp3": _other_program("mp3", "df"),
    "psi4-mp4": _other_program("mp4", "conv"),
    "psi4-mp6": _other_program("mp6", "conv"),
    "psi4-ccsd(t)": _other_program("ccsd(t)", "conv"),
    "psi4-fnocc-ccsd(t)": _other_program("ccsd(t)", "conv", qc_module="fnocc"),
    "psi4-df-ccsd(t)": _other_program("ccsd(t)", "df"),
    "psi4-dlpno-ccsd(t)": _other_program("dlpno-ccsd(t)", "df"),
    "pyscf-df-ccsd(t)": _other_program("pyscf-df-ccsd(t)", "df"),
    "pyscf-(t)": _other_program("pyscf-(t)", "conv"),
    "closed-shell": lambda job: replace(
        job, molecule=job.molecule.removesuffix("+").replace("hydroxyethyl", "ethanol"), reference="rhf"
    ),
    "uhf": lambda job: replace(job, reference="uhf"),
    "all-virtuals": lambda job: replace(job, method=job.method.replace("fno-", "")),
}
"""The functions that turn our job into the one that it is compared with."""

DZ, TZ = "cc-pvdz", "cc-pvtz"
CCSD_T, MP4, MP5, MP6 = "diagmc-ccsd(t)", "diagmc-mp4", "diagmc-mp5", "diagmc-mp6"
DF_CCSD_T = "psi4-df-ccsd(t)"
BENZENE, INDOLIZINE = PUBLISHED["benzene"], PUBLISHED["indolizine"]
INDOLIZINE_FITTING = dict.fromkeys(
    ("df_basis_scf", "df_basis_mp2", "df_basis_cc"), INDOLIZINE["fitting_basis"]
)


def _conv(molecule, basis, method, target_error=1e-4, **fields):
    return Job(molecule, basis, method, "conv", target_error, gigabytes=12, **fields)


def _on_pbe0(molecule, method="diagmc-mp4.5", target_error=2e-4, **fields):
    return Job(molecule, DZ, method, "df", target_error, orbitals="pbe0", **fields)


def _fno(tolerance):
    return Job("methylamine", TZ, "diagmc-fno-mp4", "df", 0, options={"occ_tolerance": float(tolerance)})


CASES = {
    # A few seconds each, to catch a slowdown with --against.
    "quick-mp4": Case(Job("ethanol-c1", DZ, MP4)),
    "quick-mp4-conv": Case(_conv("benzene", DZ, MP4)),
    "quick-mp4-uhf": Case(Job("hydroxyethyl", DZ, MP4, reference="uhf")),
    "quick-mp4.5": Case(_on_pbe0("ethanol-c1")),
    "quick-mp5": Case(Job("methylamine", DZ, MP5)),
    "quick-mp6": Case(_conv("water", DZ, MP6)),
    "quick-bare": Case(
        _conv("water", "6-31g", MP4, options={"diagmc_scheme": "bare", "diagmc_steps": 10**7})
    ),
    # CCSD(T) with sampled triples.
    "ccsd-t-phenol": Case(Job("phenol", DZ, CCSD_T, "df", 2e-4), DF_CCSD_T, 20, with_scf=True),
    "ccsd-t-benzene": Case(
        Job("published-benzene", DZ, CCSD_T, "conv", 2e-4, options={"scf_type": "pk"}),
        "psi4-ccsd(t)",
        2.5,
        with_scf=True,
        published=BENZENE["total"]["ccsd(t)"] - BENZENE["total"]["hf"],
    ),
    "ccsd-t-phenol-cation": Case(Job("phenol+", DZ, CCSD_T, "df", 2e-4, "uhf"), "closed-shell", 1 / 4),
    "ccsd-t-phenol-dimer": Case(
        Job("phenol-dimer", DZ, CCSD_T, "df", 2e-4, gigabytes=3), limits=4, peak_gigabytes=3
    ),
    "ccsd-t-indolizine": Case(
        Job("published-indolizine", TZ, CCSD_T, "df", 3e-4, options=INDOLIZINE_FITTING, gigabytes=4),
        limits=4,
        peak_gigabytes=4,
        published=INDOLIZINE["fitted"]["ccsd(t)_corr"],
    ),
    # The finite orders beside the CCSD(T) that a chemist would run instead.
    "phenol-mp4": Case(Job("phenol", DZ, MP4, "df", 2e-4), DF_CCSD_T),
    "phenol-mp5": Case(Job("phenol", DZ, MP5, "df", 2e-4), DF_CCSD_T),
    "phenol-mp3.5": Case(_on_pbe0("phenol", "diagmc-mp3.5"), DF_CCSD_T),
    "phenol-mp4.5": Case(_on_pbe0("phenol"), DF_CCSD_T),
    "phenol-mp4.5-cation": Case(_on_pbe0("phenol+", reference="uhf"), "closed-shell"),
    # Large molecules.
    "large-pyrazine-stack": Case(Job("pyrazine-stack", DZ, MP4)),
    "large-phenol-dimer": Case(Job("phenol-dimer", DZ, MP4, gigabytes=3)),
    "large-uracil-stack": Case(Job("uracil-stack", DZ, MP4)),
    "large-indole-benzene-stack": Case(Job("indole-benzene-stack", DZ, MP4)),
    "large-caffeine": Case(Job("caffeine", TZ, MP4, "df", 3e-4, gigabytes=4.1)),
    "large-adenine-thymine": Case(Job("adenine-thymine", TZ, MP4, "df", 3e-4, gigabytes=11.5)),
    "large-mp4.5-phenol-dimer": Case(_on_pbe0("phenol-dimer")),
    "large-mp4.5-adenine-thymine": Case(_on_pbe0("adenine-thymine", target_error=3e-4, gigabytes=16)),
    "large-mp3-phenol-dimer": Case(Job("phenol-dimer", DZ, "diagmc-mp3", "df", 0), "psi4-df-mp3"),
    # Orders 4 to 6 beside Psi4's MP4, and open shells.
    "water-tz": Case(_conv("water", TZ, MP4), "psi4-mp4", 1),
    "ethanol-dz": Case(_conv("ethanol", DZ, MP4), "psi4-mp4", 1),
    "ethanol-tz": Case(_conv("ethanol", TZ, MP4), "psi4-mp4", 6),
    "benzene-dz": Case(_conv("benzene", DZ, MP4), "psi4-mp4", 5),
    "benzene-tz": Case(_conv("benzene", TZ, MP4), "psi4-mp4", 6),
    "benzene-tz-df": Case(Job("benzene", TZ, MP4), "psi4-mp4", 15),
    "exact-triples": Case(_conv("benzene-c1", DZ, MP4, 0), "pyscf-(t)"),
    "uhf-dz": Case(_conv("hydroxyethyl", DZ, MP4, reference="uhf"), "closed-shell", 1 / 4),
    "uhf-tz": Case(_conv("hydroxyethyl", TZ, MP4, reference="uhf"), "closed-shell", 1 / 4),
    "rohf-mp4": Case(_conv("hydroxyethyl", DZ, MP4, reference="rohf"), "uhf", 1 / 1.5),
    "rohf-mp5": Case(_conv("hydroxyethyl", DZ, MP5, reference="rohf"), "uhf", 1 / 1.5),
    "mp5-ethanol-dz": Case(_conv("ethanol", DZ, MP5), "psi4-mp4", 1 / 10),
    "mp5-benzene-dz": Case(_conv("benzene", DZ, MP5), "psi4-mp4", 1 / 4),
    "mp5-exact-water-tz": Case(_conv("water", TZ, MP5, 0)),
    "mp5-exact-ethanol": Case(_conv("ethanol", "6-31g", MP5, 0)),
    "mp6-water-dz": Case(_conv("water", DZ, MP6), "psi4-mp6", 1),
    "mp6-water-tz": Case(_conv("water", TZ, MP6)),
    "mp6-ethanol": Case(_conv("ethanol", DZ, MP6, 2e-4), "psi4-mp4", 1 / 60),
    "mp6-ethanol-df": Case(Job("ethanol", DZ, MP6, "df", 2e-4, gigabytes=12)),
    "mp6-benzene": Case(_conv("benzene", DZ, MP6, 3e-4), peak_gigabytes=12),
    # Frozen natural orbitals. The difference from the peer is the error of the cut.
    **{f"fno-{tolerance}": Case(_fno(tolerance), "all-virtuals") for tolerance in ("1e-5", "1e-4", "3e-4")},
    # For --ranks 1 2.
    "ranks-phenol-dimer": Case(Job("phenol-dimer", DZ, MP4, gigabytes=5)),
    "ranks-histidine": Case(Job("histidine", DZ, MP4, gigabytes=5)),
    "ranks-naphthalene": Case(Job("naphthalene", DZ, MP4, gigabytes=5)),
    "ranks-ethanol-conv": Case(Job("ethanol-c1", TZ, MP4, "conv", gigabytes=5)),
    "ranks-mp4.5-phenol": Case(_on_pbe0("phenol", gigabytes=5)),
}
