"""CCAGFA's functions, with R's names, options, fields and random stream."""

from ccagfa._rstyle.cca import CCA, CCAcorr, CCAexperiment, CCApred, CCAsample, CCAtrim
from ccagfa._rstyle.fitting import GFA, GFAexperiment
from ccagfa._rstyle.model import GFAModel
from ccagfa._rstyle.options import Options, getDefaultOpts
from ccagfa._rstyle.prediction import GFApred, GFAsample
from ccagfa._rstyle.stream import rnorm, set_seed
from ccagfa._rstyle.trimming import GFAtrim

__all__ = [
    "CCA",
    "GFA",
    "CCAcorr",
    "CCAexperiment",
    "CCApred",
    "CCAsample",
    "CCAtrim",
    "GFAModel",
    "GFAexperiment",
    "GFApred",
    "GFAsample",
    "GFAtrim",
    "Options",
    "getDefaultOpts",
    "rnorm",
    "set_seed",
]
