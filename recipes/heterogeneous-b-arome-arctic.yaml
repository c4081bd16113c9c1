version: 1
title: Real rain and clear air in one AROME-Arctic run; its differences are weather change, not forecast error
steps:
  - estimate: {inputs: "data:arome-arctic", output: plain.nc, differences: lagged, classes: rain, plain: true}
  - estimate: {inputs: "data:arome-arctic", output: B.nc, differences: lagged, classes: rain, leave_out: false}
  - report: {inputs: {rain (plain): plain.rain.nc, clear air (plain): plain.clear.nc,
                      rain (ours): B.rain.nc, clear air (ours): B.clear.nc},
             output: report}
  - box: {b: B.nc, output: north.nc, share: [0, 1, 0.5, 1]}
  - compare:
      b: plain.clear.nc
      background: "data:arome-arctic/fc2018071000+012grib_fp"
      obs:  # on the grid's middle column
        - {variable: rh, lat: 78.65, lon: 17.49, pressure_hpa: 800, innovation: -0.3, error: 0.1}
        - {variable: rh, lat: 78.65, lon: 17.49, pressure_hpa: 500, innovation: -0.3, error: 0.1}
        - {variable: rh, lat: 77.78, lon: 13.96, pressure_hpa: 800, innovation: -0.3, error: 0.1}
        - {variable: rh, lat: 77.78, lon: 13.96, pressure_hpa: 500, innovation: -0.3, error: 0.1}
      experiments:
        CNTRL-Bnp: {}
        CNTRL-Bp: {b: plain.rain.nc}
        Bnp-Bp: {b_class: {rain: plain.rain.nc}, mask: {rain: north.nc}, plain: true}
        Bnp-Bp (ours): {b: B.clear.nc, b_class: {rain: B.rain.nc}, mask: {rain: north.nc}, class_strength: 1}
      fields: [q, t]
      view: section
      output: figures
