"""Explains the parameters of the built-in forecasters, for the report."""

_OF_A_VARIABLE = {
    "lags": "How many past values of {0} are inputs.",
    "chosen_lags": "Which of those past values of {0} are used.",
    "select": "The method that chooses among the past values of {0}.",
    "antecedent": "The half-lives, in steps, of weighted means of past {0}.",
    "window": "The window of singular spectrum analysis (SSA), which smooths {0}. 1 is no SSA.",
    "window_share": "The SSA window of {0}, as a share of the training period.",
    "delay": "The steps between the values in an SSA window of {0}.",
    "components": "Which SSA components of {0} are kept.",
    "leading": "How many of the strongest SSA components of {0} are kept.",
    "contribution": "The share of the spectrum of {0} that the kept SSA components hold.",
    "correlated": "How many SSA components of {0} are kept, by correlation with the target.",
    "enumerate": "The cheap model that picks the SSA components of {0}.",
}
_OF_THE_FORECASTER = {
    "model": "The kind of model: ann is a neural network, svr a support vector regression, and "
    "gr4j a rainfall-runoff model.",
    "gr4j_inputs": "Which of the rainfall-runoff model's stores and forecasts are inputs.",
    "scaling": "How the inputs are scaled.",
    "root": "The root that is taken of the inputs, which makes floods less extreme.",
    "output_root": "The root that is taken of the value that is forecast.",
    "predict": "Whether the value itself (level) or its change is forecast.",
    "season": "Whether the time of year is an input.",
    "climatology": "Whether the usual value for the season is an input.",
    "strategy": "Whether the lead is forecast directly, or step by step.",
    "weather_steps": "How many steps of coming rain are separate inputs.",
    "weather_root": "The root that is taken of coming rain.",
    "weather_others": "How the other weather variables become inputs.",
    "weather_products": "Whether coming rain is also multiplied by flow and by temperature.",
    "weather_past": "Whether earlier weather forecasts are inputs too.",
    "ridge": "The linear model's penalty on large coefficients.",
    "enter": "The p-value below which stepwise regression adds an input.",
    "leave": "The p-value above which stepwise regression removes an input.",
    "C": "What an error costs the support vector regression. Higher fits more closely.",
    "epsilon": "The largest error that costs the support vector regression nothing.",
    "sigma": "The width of the support vector regression's kernel. Wider is smoother.",
    "neighbours": "How many similar past days are averaged.",
    "weights": "Whether nearer neighbours count for more.",
    "alpha": "How quickly the smoothed level follows new values.",
    "beta": "How quickly the smoothed trend follows new values.",
    "gamma": "How quickly the smoothed season follows new values.",
    "period": "The length of the season, in steps.",
    "seasonality": "Whether the season is added or multiplied.",
    "hidden": "The network's number of hidden nodes.",
    "restarts": "How many networks are trained from different random weights.",
    "keep": "How many of those networks are averaged.",
    "holdout": "The share of the training period that decides when training stops.",
    "decay": "The network's penalty on large weights.",
    "epochs": "The most iterations of training.",
    "activation": "The function of the network's hidden nodes.",
    "shortcut": "Whether the network's inputs also go straight to its output.",
    "clusters": "How many clusters of inputs have a model of their own.",
    "fuzziness": "How much the clusters overlap.",
    "routing": "Whether a forecast uses its own cluster's model, or a blend of all.",
    "smallest": "The fewest samples on which a cluster's own model is fitted.",
}


def explain_parameter(name: str) -> str:
    """Return what a parameter such as `rain.lags` means, or an empty text if that is not known."""
    prefix, _, last = name.rpartition(".")
    if prefix == "model":
        return "A setting of the regressor that the space names."
    if prefix and last in _OF_A_VARIABLE:
        return _OF_A_VARIABLE[last].format(prefix)
    return _OF_THE_FORECASTER.get(last, "")
