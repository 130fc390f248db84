data: {file: record.csv, weather: weather.csv, target: flow, inputs: [rain]}
leads: [1, 2]
space: auto
searcher: auto
trials: 4
quantiles: [0.25]
thresholds: [8]
report: false
