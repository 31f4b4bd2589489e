"""The orders of a study, under the names that the tests of fairness use."""

from matchgate.readers.prediction_orders import Entry, read_orders
from matchgate.readers.prediction_orders import PredictionOrders as Orders

__all__ = ["Entry", "Orders", "read_orders"]
