version: 1
title: One AROME-Arctic run; its differences are weather change, not forecast error
steps:
  - estimate: {inputs: "data:arome-arctic", output: B.nc, differences: lagged}
  - diagnose: {b: B.nc, output: diagnostics.nc, figures: figures}
  # The observations are synthetic: they are drawn from another forecast.
  - simulate_obs:
      truth: "data:arome-arctic/fc2018071000+015grib_fp"
      stations: 20
      output: observations.csv
  - analyse:
      b: B.nc
      background: "data:arome-arctic/fc2018071000+012grib_fp"
      obs: observations.csv
      output: analysis.grib
      increment: increment.nc
      feedback: feedback.csv
  - single_obs:
      b: B.nc
      background: "data:arome-arctic/fc2018071000+012grib_fp"
      output: single_obs
