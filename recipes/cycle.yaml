version: 1
title: From a model to a B of its own errors (synthetic)
steps:
  - say: >
      A small synthetic stand-in for a model is cycled for two days. Eight members analyse perturbed
      soundings of a truth, first with a prescribed B and then with the B of their own forecasts.
  - cycle:
      plan: cycles/stand-in.yaml
      output: cycles
  - say: >
      The members' spread should be near the error of their mean. The page cycles/index.html follows both
      from cycle to cycle. This is the B that the cycle ends with.
  - report:
      inputs: {B: cycles/B.nc}
      output: report
