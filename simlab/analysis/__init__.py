"""Verdicts, statistics and sensitivity: datasets in, datasets out."""

from simlab.analysis.comparison import compare
from simlab.analysis.drivers import drivers
from simlab.analysis.spread import ellipses, percentiles
from simlab.analysis.verdicts import summary_of

__all__ = ["compare", "drivers", "ellipses", "percentiles", "summary_of"]
