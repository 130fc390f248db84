# Tomorrow's flow from past flow and rain, with SSA and SVR.
name: quickstart
data:
  file: example:fulda
  target: any:flow
  inputs: [any:rain]
space: ssa-svr
trials: 100
