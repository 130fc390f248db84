# River flow one to three days ahead, from flow and rain: an ensemble that `auto` chooses.
name: river
data:
  file: example:fulda
  target: any:flow
  inputs: [any:rain]
leads: [1, 2, 3]
space: auto
searcher: auto
trials: 40
fallback: true
