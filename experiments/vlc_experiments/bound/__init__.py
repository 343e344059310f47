"""The upper bound on mean ESR for one episode, with all blockage known in advance."""
