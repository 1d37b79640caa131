"""What the compiled loops of all engines share: the compiler and its cache, vector instructions, and the clock."""
