version: 1
title: ERA5 ensemble over south-east Brazil, 10 members on 11x13 points
steps:
  - estimate: {inputs: "data:era5-eda-brazil", output: B.nc}
  - diagnose: {b: B.nc, output: diagnostics.nc, figures: figures}
  # The observations are synthetic: they are drawn from another forecast.
  - simulate_obs:
      truth: "data:era5-eda-brazil"
      member: 1
      time: 2019-08-10T12:00
      stations: 12
      output: observations.csv
  - analyse:
      b: B.nc
      background: "data:era5-eda-brazil"
      member: 2
      time: 2019-08-10T12:00
      obs: observations.csv
      output: analysis.nc
      increment: increment.nc
      feedback: feedback.csv
  - single_obs:
      b: B.nc
      background: "data:era5-eda-brazil"
      member: 2
      time: 2019-08-10T12:00
      output: single_obs
