"""The ways in which tumblelab stops early on purpose."""


class InputError(ValueError):
    """A setting, file or folder cannot be used. The command line exits with status 2."""


class SimulationError(RuntimeError):
    """A simulation could not go on. Its output so far is kept, and the command line exits with status 1."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped a job, which saved itself first. The command line exits with 128 plus the signal's number."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


class BadValue(ValueError):
    """`problem` completes "key = value …", and `advice` says what would work."""

    def __init__(self, problem: str, advice: str) -> None:
        super().__init__(problem)
        self.problem, self.advice = problem, advice


class Conflict(BadValue):
    """A value that does not go with the others."""

    def __init__(self, key: str, problem: str, advice: str) -> None:
        super().__init__(problem, advice)
        self.key = key
