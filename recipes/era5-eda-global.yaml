version: 1
title: Temperature over Europe, cut from the global ERA5 ensemble
steps:
  - estimate: {inputs: "data:era5-eda-global", output: B.nc, region: [70, -21, 30, 42]}
  - diagnose: {b: B.nc, output: diagnostics.nc, figures: figures}
  # The observations are synthetic: they are drawn from another forecast.
  - simulate_obs:
      truth: "data:era5-eda-global"
      member: 1
      time: 2017-01-01T12:00
      region: [70, -21, 30, 42]
      stations: 60
      output: observations.csv
  - analyse:
      b: B.nc
      background: "data:era5-eda-global"
      member: 2
      time: 2017-01-01T12:00
      obs: observations.csv
      output: analysis.grib
      increment: increment.nc
      feedback: feedback.csv
  - single_obs:
      b: B.nc
      background: "data:era5-eda-global"
      member: 2
      time: 2017-01-01T12:00
      output: single_obs
