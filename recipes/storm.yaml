version: 1
title: Rain and clear air in a WRF ensemble of one storm, whose errors are seeded
steps:
  - estimate: {inputs: "data:storm/ensemble", output: B.nc, classes: rain}
  - report: {inputs: {whole domain: B.nc, rain: B.rain.nc, clear air: B.clear.nc}, output: report}
  - simulate_obs: {truth: "data:storm/truth.grib2", stations: 60, output: observations.csv}
  - analyse:
      b: B.clear.nc
      b_class: {rain: B.rain.nc}
      mask: {rain: background}
      background: "data:storm/background.grib2"
      obs: observations.csv
      output: analysis.grib2
      feedback: feedback.csv
      figures: analysis
