version: 1
title: ERA5 ensemble over Europe, 2 members
steps:
  - estimate: {inputs: "data:era5-eda-europe", output: B.nc}
  - diagnose: {b: B.nc, output: diagnostics.nc, figures: figures}
  # The observations are synthetic: they are drawn from another forecast.
  - simulate_obs:
      truth: "data:era5-eda-europe"
      member: 1
      time: 2016-02-07T09:00
      stations: 150
      output: observations.csv
  - analyse:
      b: B.nc
      background: "data:era5-eda-europe"
      member: 0
      time: 2016-02-07T09:00
      obs: observations.csv
      output: analysis.grib
      increment: increment.nc
      feedback: feedback.csv
  - single_obs:
      b: B.nc
      background: "data:era5-eda-europe"
      member: 0
      time: 2016-02-07T09:00
      output: single_obs
