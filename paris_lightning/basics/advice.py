"""An error that tells the user which setting to change, and holds that setting's name as data."""

from paris_lightning.errors import UserError


class AdviceError(UserError):
    """Reads "{cause} Set {name} {advice}". A command that has an option for the setting puts that in `name`."""

    def __init__(self, cause: str, name: str, advice: str) -> None:
        super().__init__(cause, name, advice)
        self.cause = cause
        self.name = name
        self.advice = advice

    def __str__(self) -> str:
        return f"{self.cause} Set {self.name} {self.advice}"
