version: 1
title: The hybrid and the ETKF on the real ERA5 ensemble, with synthetic observations
steps:
  - estimate: {inputs: "data:era5-eda-brazil", output: plain.nc, plain: true}
  - estimate: {inputs: "data:era5-eda-brazil", output: B.nc}
  - sigmab: {inputs: "data:era5-eda-brazil", output: variance.nc, plain: true, length_scales: false}
  - draw_maps: {maps: variance.nc, output: figures, pressure_hpa: 875}
  - compare:
      {b: plain.nc, background: "data:era5-eda-brazil", member: 0, time: 2019-08-10T18:00, output: figures,
       obs: [{variable: t, lat: -23, lon: -47.5, pressure_hpa: 875, innovation: 1, error: 0.3}], fields: [t, u], pressure_hpa: 875,
       experiments: {static: {},
                     β 2 and 2: {ensemble: "data:era5-eda-brazil", beta_static: 2, plain: true},
                     β static 11: {ensemble: "data:era5-eda-brazil", beta_static: 11, plain: true},
                     ours: {b: B.nc, ensemble: "data:era5-eda-brazil"}}}
  # B was made from these members, so the static scores are too good, as a warning says.
  - evaluate:
      {inputs: "data:era5-eda-brazil", b: {static: B.nc}, output: scores.csv, figures: figures, cases: 8,
       experiments: {β 2 and 2: {ensemble: others, beta_static: 2, plain: true},
                     β static 11: {ensemble: others, beta_static: 11, plain: true},
                     our hybrid: {ensemble: others}}}
  - simulate_obs: {truth: "data:era5-eda-brazil", member: 1, time: 2019-08-10T18:00, stations: 12, output: observations.csv}
  - analyse:
      {b: B.nc, background: "data:era5-eda-brazil", member: 0, time: 2019-08-10T18:00, obs: observations.csv,
       ensemble: "data:era5-eda-brazil", localisation: auto, output: analysis.nc, feedback: feedback.csv, figures: figures}
  - etkf: {inputs: "data:era5-eda-brazil", analysis: analysis.nc, obs: feedback.csv, output: members}
