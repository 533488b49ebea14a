"""The paper's estimator: a matrix pencil on a filter's response, and on nothing else.

`loewner.py` gives its eigenvalues, `poles.py` polishes them and finds their number, and `echoes.py` says which of them
are targets. `known.py` runs it on the many responses of a simulation.
"""

from isacrange.estimation.pencil.echoes import Echo, pencil_echoes
from isacrange.estimation.pencil.known import known_echoes

__all__ = ["Echo", "known_echoes", "pencil_echoes"]
