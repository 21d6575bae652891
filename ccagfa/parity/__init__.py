"""Check on your own data that the R-named functions give CCAGFA's numbers."""

from ccagfa.parity._bridge import RUnavailableError, missing_r
from ccagfa.parity._compare import compare, compare_saved, record
from ccagfa.parity._comparison import Comparison

__all__ = ["Comparison", "RUnavailableError", "compare", "compare_saved", "missing_r", "record"]
