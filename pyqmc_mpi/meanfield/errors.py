"""What a solver raises if it cannot work with its settings."""

from pyqmc_mpi.errors import InputError


class SettingError(InputError):
    """Its key starts with the setting at fault, such as "basis", and is empty if none is."""

    def __init__(self, message: str, *setting: str) -> None:
        super().__init__(message, setting)
