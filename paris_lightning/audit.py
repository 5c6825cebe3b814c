"""`python -m paris_lightning.audit` is `paris audit`."""

from paris_lightning.cli.audit import main
from paris_lightning.diagnostics.auditing.frames import audit

__all__ = ["audit", "main"]

if __name__ == "__main__":
    main()
