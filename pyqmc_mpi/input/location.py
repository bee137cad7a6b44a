"""From the key at fault to a message that starts with file, line and key."""

from dataclasses import dataclass, field

from pyqmc_mpi.errors import InputError

Key = tuple[str | int, ...]
ORBITALS_KEY = ("wavefunction", "orbitals")
ECP_KEY = ("system", "ecp")


class LocatedError(InputError):
    """An InputError whose message already says where it is."""


def key_name(key: Key) -> str:
    """As in stages[1].dmc.timestep."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{repr(part[:60])[1:-1]}" for part in key)
    return "".join(parts).removeprefix(".")


@dataclass(frozen=True)
class Locations:
    """The name of an input and the line of each of its keys. A mapping has no lines."""

    name: str
    lines: dict[Key, int] = field(default_factory=dict)

    def line(self, key: Key) -> int | None:
        """That of the key or, if the user did not write it, of the nearest section around it."""
        enclosing = (key[:length] for length in range(len(key), -1, -1))
        return next((self.lines[part] for part in enclosing if part in self.lines), None)

    def describe(self, message: str, key: Key, line: int | None = None) -> str:
        line = line or self.line(key)
        place = f"{self.name}:{line}" if line else self.name
        return ": ".join(filter(None, (place, key_name(key), message)))

    def error(self, message: str, key: Key = (), line: int | None = None) -> LocatedError:
        return LocatedError(self.describe(message, key, line), key)
