# Holt-Winters with a season of up to 12 steps.
extends: holt-winters
gamma: {low: 0.01, high: 1.0, log: true}
period: {low: 2, high: 12, type: int}
seasonality: {choices: [additive, multiplicative]}
