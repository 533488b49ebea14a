"""The paper's estimator: a matrix pencil on a filter's response, and on nothing else.

`poles.py` finds the poles and their number, and `echoes.py` says which of them are targets. `loewner.py` is the same
pencil for stacks of responses whose number of echoes is known, which is what `simulate` needs.
"""

from isacrange.estimation.pencil.echoes import Echo, pencil_echoes

__all__ = ["Echo", "pencil_echoes"]
