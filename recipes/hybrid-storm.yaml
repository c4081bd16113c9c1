version: 1
title: The HIRLAM hybrid on the WRF sample
note: WRF ensemble of one storm, with seeded errors.
tidy: true
steps:
  - estimate: {inputs: "data:storm/ensemble", output: plain.nc, plain: true, rim: 5}
  - estimate: {inputs: "data:storm/ensemble", output: B.nc}
  - compare:
      b: plain.nc
      background: "data:storm/background.grib2"
      obs: [{variable: t, lat: 35.7, lon: -79.6, pressure_hpa: 890, innovation: 1, error: 0.5}]
      experiments:
        static: {}
        β 2 and 2: {ensemble: "data:storm/ensemble", beta_static: 2, localisation: 60, plain: true}
        β static 11: {ensemble: "data:storm/ensemble", beta_static: 11, localisation: 60, plain: true}
        ours: {b: B.nc, ensemble: "data:storm/ensemble"}
      fields: [t, wind]
      pressure_hpa: 890
      flow: true
      output: figures
  # Our hybrid chooses its own weight and localisation. Neither background nor truth is among the members.
  - simulate_obs: {truth: "data:storm/truth.grib2", stations: 40, output: observations.csv}
  - analyse: {b: B.nc, background: "data:storm/background.grib2", obs: observations.csv, output: static.grib2}
  - analyse: {b: B.nc, background: "data:storm/background.grib2", obs: observations.csv, output: hybrid.grib2,
              ensemble: "data:storm/ensemble"}
  - analyse: {b: plain.nc, background: "data:storm/background.grib2", obs: observations.csv, output: hirlam.grib2,
              ensemble: "data:storm/ensemble", plain: true}
  - verify: {experiments: {static: static.grib2, hybrid (plain): hirlam.grib2, hybrid (ours): hybrid.grib2},
             reference: "data:storm/truth.grib2", output: figures}
