"""The stated limits of an input. They lie far above real use, and make a refusal quick."""

MAX_FILE_BYTES = 2 * 1024**2
MAX_NESTING = 20
MAX_ALIASES = 1000
MAX_VALUES = 100_000
MAX_ATOMS = 1000
MAX_OPERATIONS = 1536  # those of a cubic group in a cell that is doubled along each axis
MAX_ELECTRONS = 4000
MAX_COORDINATE = 1e6
MAX_STAGES = 1000
MAX_WALKERS = 10**9
MAX_STEPS = 2**31 - 1
MAX_SEED = 2**63 - 1
