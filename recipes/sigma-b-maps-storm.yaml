version: 1
title: Maps of sigma_b after Bučánek, on the WRF sample
note: WRF ensemble of one storm, with seeded errors.
tidy: true
steps:
  - estimate: {inputs: "data:storm/ensemble", output: plain.nc, plain: true, rim: 5}
  - sigmab: {inputs: "data:storm/ensemble", b: plain.nc, output: plain_maps.nc, plain: true, length_scales: false}
  - estimate: {inputs: "data:storm/ensemble", output: B.nc}
  - sigmab: {inputs: "data:storm/ensemble", b: B.nc, output: maps.nc, length_scales: false}
  - draw_maps: {maps: maps.nc, output: figures, pressure_hpa: 700}
  - compare:
      b: plain.nc
      background: "data:storm/background.grib2"
      obs:  # where the members have rain, and where they have none
        - {variable: u, lat: 36.1, lon: -80.1, pressure_hpa: 700, innovation: 3, error: 3}
        - {variable: u, lat: 34.6, lon: -78.0, pressure_hpa: 700, innovation: 3, error: 3}
      experiments:
        no maps: {}
        Bučánek's maps: {sigma_b: plain_maps.nc, plain: true}
        our maps: {b: B.nc, sigma_b: maps.nc}
      fields: [wind, vo]
      pressure_hpa: 700
      output: figures
