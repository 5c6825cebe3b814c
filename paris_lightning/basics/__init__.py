"""What every layer may use: files, words, the machine, the defaults, and old names."""
