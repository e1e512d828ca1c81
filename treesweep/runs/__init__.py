"""Run folders: whose they are, how they are opened or resumed, and what is stored in them."""
