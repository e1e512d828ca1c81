"""Tests that compare trees by their log-likelihoods at each pattern, `pattern_lnl[tree, pattern]`."""
