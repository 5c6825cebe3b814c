"""`python -m paris_lightning.explain` is `paris explain`."""

from paris_lightning.cli.explain import main

if __name__ == "__main__":
    main()
