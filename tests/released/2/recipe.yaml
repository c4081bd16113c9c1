version: 1
title: A recipe as it was stored with the release
steps:
  - analyse:
      b: B.nc
      background: ensemble/synthetic_2024060100_m000.grib2
      obs: obs.csv
      sigma_b: maps.nc
      rednmc: 0.8
      output: analysis.grib2
      feedback: feedback.recipe.csv
