version: 1
title: Rain and clear air after Montmerle and Berre, on a synthetic ensemble
steps:
  - synthetic: {output: ensemble, members: 11, dates: 3, rain_fraction: 0.25}
  - estimate: {inputs: ensemble, output: plain.nc, classes: rain, plain: true}
  - estimate: {inputs: ensemble, output: B.nc, classes: rain, leave_out: false}
  # A dry season stands in for their operational B.
  - synthetic: {output: climate, nx: 72, ny: 60, members: 4, dates: 6, seed: 1}
  - estimate: {inputs: climate, output: operational.nc, plain: true}
  # Their figures 1 to 3 are sigma_b, length_scale and explained_variance; see also
  # vertical_correlation, and cross_covariance for humidity with divergence.
  - report: {inputs: {rain (plain): plain.rain.nc, clear air (plain): plain.clear.nc,
                      rain (ours): B.rain.nc, clear air (ours): B.clear.nc},
             output: report}
  - report: {inputs: {whole domain: plain.nc, rain: plain.rain.nc, clear air: plain.clear.nc},
             reference: operational.nc, only: [sigma_b, length_scale], output: with-operational}
  - box: {b: B.nc, output: north.nc, share: [0, 1, 0.5, 1]}
  - compare:  # their figure 4
      b: plain.clear.nc
      background: ensemble/synthetic_2024060100_m000.grib2
      obs:
        - {variable: rh, lat: 48, lon: 4.5, pressure_hpa: 800, innovation: -0.3, error: 0.1}
        - {variable: rh, lat: 48, lon: 4.5, pressure_hpa: 500, innovation: -0.3, error: 0.1}
        - {variable: rh, lat: 42.5, lon: 4.5, pressure_hpa: 800, innovation: -0.3, error: 0.1}
        - {variable: rh, lat: 42.5, lon: 4.5, pressure_hpa: 500, innovation: -0.3, error: 0.1}
      experiments:
        CNTRL-Bnp: {}
        CNTRL-Bp: {b: plain.rain.nc}
        Bnp-Bp: {b_class: {rain: plain.rain.nc}, mask: {rain: north.nc}, plain: true}
        Bnp-Bp (ours): {b: B.clear.nc, b_class: {rain: B.rain.nc}, mask: {rain: north.nc}, class_strength: 1}
      fields: [q, t]
      view: section
      output: figures
