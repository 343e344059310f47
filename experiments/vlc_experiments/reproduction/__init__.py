"""The experiments of `securevlc reproduce`: the paper's, and a few of our own."""
