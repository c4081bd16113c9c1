version: 1
title: The HIRLAM hybrid's three configurations, on a synthetic ensemble with a front
steps:
  - synthetic: {output: climate, nx: 96, ny: 80, levels: 6, members: 6, dates: 6, front: true, error_scale: 0.4, seed: 1}
  - synthetic: {output: ensemble, nx: 96, ny: 80, levels: 6, members: 12, dates: 4, front: true, error_scale: 0.4}
  - estimate: {inputs: climate, output: plain.nc, plain: true}
  - estimate: {inputs: climate, output: B.nc}
  - sigmab: {inputs: ensemble/*2024060100*, output: variance.nc, plain: true, length_scales: false}
  - draw_maps: {maps: variance.nc, output: figures, pressure_hpa: 850}
  - compare:
      {b: plain.nc, background: ensemble/synthetic_2024060100_m000.grib2, output: figures, name: wind_observation, flow: true,
       obs: [{variable: u, lat: 46.9, lon: 4.5, pressure_hpa: 300, innovation: 5, error: 2}], fields: [wind, t], pressure_hpa: 300,
       experiments: {static: {},
                     β 2 and 2: {ensemble: ensemble/*2024060100*, beta_static: 2, localisation: 150, plain: true},
                     β static 11: {ensemble: ensemble/*2024060100*, beta_static: 11, localisation: 150, plain: true},
                     ours: {b: B.nc, ensemble: ensemble/*2024060100*}}}
  - compare:
      {b: plain.nc, background: ensemble/synthetic_2024060100_m000.grib2, output: figures, name: temperature_observation, flow: true,
       obs: [{variable: t, lat: 46.5, lon: 4.5, pressure_hpa: 850, innovation: 2, error: 1}], fields: [t, q], pressure_hpa: 850,
       experiments: {static: {},
                     β 2 and 2: {ensemble: ensemble/*2024060100*, beta_static: 2, localisation: 150, plain: true},
                     β static 11: {ensemble: ensemble/*2024060100*, beta_static: 11, localisation: 150, plain: true},
                     ours: {b: B.nc, ensemble: ensemble/*2024060100*}}}
  - evaluate:
      {inputs: ensemble, b: {static: plain.nc}, output: scores.csv, figures: figures, cases: 4,
       experiments: {β 2 and 2: {ensemble: others, beta_static: 2, plain: true},
                     β static 11: {ensemble: others, beta_static: 11, plain: true},
                     our hybrid: {ensemble: others}}}
  - collect:  # in the order of the HIRLAM slides, which have no numbers
      output: paper
      named:
        2_variances: figures/sigma_b_map.png
        1_background: figures/wind_observation_background.png
        3_wind_observation: figures/wind_observation.png
        4_temperature_observation: figures/temperature_observation.png
        5_scores: figures/analysis_error.png
