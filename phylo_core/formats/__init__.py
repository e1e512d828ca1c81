"""Reading and writing alignments, trees, partitions and site likelihoods."""
