version: 1
title: Forecast errors in rain and in clear air, from a WRF ensemble
note: WRF ensemble of one storm, with seeded errors.
tidy: true
steps:
  - say: >-
      The sample holds 16 WRF forecasts of one storm, the remains of hurricane Florence. We seeded their errors,
      and the model shaped them. From 14 of them we estimate B, the covariance of those errors, with rain and
      clear air apart.
  - estimate: {inputs: "data:storm/ensemble", output: B.nc, classes: rain}
  # Montmerle and Berre's figures 1 to 3 are sigma_b, length_scale and explained_variance.
  - report:
      inputs: {whole domain: B.nc, rain: B.rain.nc, clear air: B.clear.nc}
      only: [sigma_b, length_scale, spectrum, cross_covariance, explained_variance]
      output: report
  - say: >-
      B decides how an observation is spread. Here two like observations of humidity, one in the rain of the
      15th forecast and one outside it, are analysed with the B of clear air, with that of rain, and with each
      where it belongs: a heterogeneous B, in which the classes act scale by scale.
  - compare:  # after their figure 4
      b: B.clear.nc
      background: "data:storm/background.grib2"
      obs:
        - {variable: q, lat: 36.1, lon: -80.1, pressure_hpa: 800, innovation: 0.001, error: 0.0005}
        - {variable: q, lat: 34.9, lon: -78.0, pressure_hpa: 800, innovation: 0.001, error: 0.0005}
      experiments:
        clear air's B: {}
        rain's B: {b: B.rain.nc}
        heterogeneous B: {b_class: {rain: B.rain.nc}, mask: {rain: background}}
      fields: [q, d]
      pressure_hpa: 800
      outline: background
      name: two_observations
      output: figures
  - say: >-
      The 16th forecast now plays the truth. We simulate 60 soundings of it, and correct the 15th with them and
      the heterogeneous B. O-B is an observation less the forecast, and O-A the same less the analysis.
  - simulate_obs: {truth: "data:storm/truth.grib2", stations: 60, output: observations.csv}
  - analyse:
      b: B.clear.nc
      b_class: {rain: B.rain.nc}
      mask: {rain: background}
      background: "data:storm/background.grib2"
      obs: observations.csv
      output: analysis.grib2
      increment: increment.nc
      feedback: feedback.csv
      figures: figures
  - say: Last, forecast and analysis are scored against the truth at every point. B saw neither of the two.
  - verify:
      experiments: {forecast: "data:storm/background.grib2", analysis: analysis.grib2}
      reference: "data:storm/truth.grib2"
      output: figures
