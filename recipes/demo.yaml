version: 1
title: From a synthetic ensemble, with rain cells and a front, to B, its figures and an analysis
steps:
  - synthetic: {output: ensemble, members: 11, dates: 3, geostrophic: true, rain_fraction: 0.25, front: true}
  - estimate: {inputs: ensemble, output: B.nc}
  - diagnose: {b: B.nc, output: diagnostics.nc}
  - report: {inputs: {B: B.nc}, output: report}
  # One member plays the truth, and another the background.
  - simulate_obs: {truth: ensemble/synthetic_2024060100_m001.grib2, output: observations.csv}
  - analyse:
      b: B.nc
      background: ensemble/synthetic_2024060100_m000.grib2
      obs: observations.csv
      output: analysis.grib2
      increment: increment.nc
      feedback: feedback.csv
  - single_obs: {b: B.nc, background: ensemble/synthetic_2024060100_m000.grib2, output: single_obs}
