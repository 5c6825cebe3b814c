"""The command line: Hydra, the terminal, and how errors end a command."""
