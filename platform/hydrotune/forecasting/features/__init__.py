"""From a variable's past to a model's inputs: lags, SSA, seasons and scaling."""
