"""`python -m paris_lightning.dashboard` is `paris dashboard`."""

from paris_lightning.cli.dashboard import main

if __name__ == "__main__":
    main()
