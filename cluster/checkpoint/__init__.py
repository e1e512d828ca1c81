"""The saved work of a run: its journal, its lease, and the storage that holds them."""
