"""The options of every command. Nothing here loads NumPy, so that `--help` is quick."""
