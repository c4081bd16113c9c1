"""What the input files hold: their fields, sorted into members and times."""

from bstats.forecasts.catalogue.forecast import Forecast, grouped, hours
from bstats.forecasts.catalogue.scanning import Catalogue, Input, Inputs, as_list, scan

__all__ = ["Catalogue", "Forecast", "Input", "Inputs", "as_list", "grouped", "hours", "scan"]
