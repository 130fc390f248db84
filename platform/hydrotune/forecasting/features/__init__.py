"""The steps that turn a record into a model's inputs: lags, SSA, seasons, weather and scaling."""
