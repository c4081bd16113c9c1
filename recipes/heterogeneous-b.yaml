version: 1
title: Rain and clear air after Montmerle and Berre, on a synthetic ensemble
steps:
  - synthetic: {output: ensemble, members: 11, dates: 3, rain_fraction: 0.25}
  - estimate: {inputs: ensemble, output: plain.nc, classes: rain, plain: true}
  - estimate: {inputs: ensemble, output: B.nc, classes: rain}
  # A dry season stands in for their operational B.
  - synthetic: {output: climate, nx: 72, ny: 60, members: 4, dates: 6, seed: 1}
  - estimate: {inputs: climate, output: operational.nc, plain: true}
  # See vertical_correlation too, and cross_covariance for humidity with divergence.
  - report: {inputs: {rain (plain): plain.rain.nc, clear air (plain): plain.clear.nc,
                      rain (ours): B.rain.nc, clear air (ours): B.clear.nc},
             output: report}
  - report: {inputs: {rain: plain.rain.nc, clear air: plain.clear.nc}, reference: operational.nc,
             only: sigma_b, fields: [q, t, lnsp, d, vo], output: with-operational}
  - report: {inputs: {rain: plain.rain.nc, clear air: plain.clear.nc}, reference: operational.nc,
             only: length_scale, fields: [q, t], output: lengths}
  - report: {inputs: {rain: plain.rain.nc, clear air: plain.clear.nc},
             only: explained_variance, fields: q, vertical: height, output: humidity}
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
        Bnp-Bp (ours): {b: B.clear.nc, b_class: {rain: B.rain.nc}, mask: {rain: north.nc}}
      fields: [q, t]
      view: section
      outline: north.nc
      output: figures
  - collect:  # under Montmerle and Berre's numbers
      output: paper
      named:
        figure_1: with-operational/sigma_b.png
        figure_2: lengths/length_scale.png
        figure_3: humidity/explained_variance.png
        figure_4: figures/experiments.png
