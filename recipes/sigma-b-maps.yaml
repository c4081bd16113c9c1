version: 1
title: Maps of sigma_b after Bučánek, on a synthetic ensemble with a front
steps:
  - synthetic: {output: ensemble, nx: 108, ny: 90, levels: 8, members: 10, dates: 6, lat: 49, lon: 14, front: true}
  - estimate: {inputs: ensemble, output: plain.nc, plain: true}
  - sigmab: {inputs: ensemble, b: plain.nc, output: plain_maps.nc, plain: true}
  - draw_maps: {maps: plain_maps.nc, output: figures, places: {Prague: [50.08, 14.42]}}
  - estimate: {inputs: ensemble, output: B.nc}
  - sigmab: {inputs: ensemble, b: B.nc, output: maps.nc}
  - draw_maps: {maps: maps.nc, output: our-figures, places: {Prague: [50.08, 14.42]}}
  # Like his box, this covers 1.7% of the domain, so the scaling factor inside it is 7.6.
  - box: {b: B.nc, output: box.nc, share: [0.46, 0.59, 0.57, 0.7]}
  - box: {b: B.nc, output: box_t.nc, fields: [t_u], share: [0.46, 0.59, 0.57, 0.7]}
  - box: {b: B.nc, output: ramp_t.nc, fields: [t_u], share: [0.46, 0.59, 0.57, 0.7], ramp: true}
  - box: {b: B.nc, output: ramp_vo.nc, fields: [vo], share: [0.46, 0.59, 0.57, 0.7], ramp: true}
  - box: {b: B.nc, output: ramp_q.nc, fields: [q_u], share: [0.46, 0.59, 0.57, 0.7], ramp: true}
  - compare:  # his figures 3 to 5
      b: plain.nc
      background: ensemble/synthetic_2024060100_m000.grib2
      obs: [{variable: t, lat: 50.08, lon: 14.42, pressure_hpa: 500, innovation: 1, error: 1}]
      experiments:
        no maps: {}
        ensemble maps: {sigma_b: plain_maps.nc, plain: true}
        box in t_u: {sigma_b: box_t.nc, plain: true}
        ramp in t_u: {sigma_b: ramp_t.nc, plain: true}
        ramp in vorticity: {sigma_b: ramp_vo.nc, plain: true}
        ramp in q_u: {sigma_b: ramp_q.nc, plain: true}
      fields: [t, q]
      outline: box.nc
      output: figures
  - compare:
      b: plain.nc
      background: ensemble/synthetic_2024060100_m000.grib2
      obs: [{variable: t, lat: 50.08, lon: 14.42, pressure_hpa: 500, innovation: 1, error: 1}]
      experiments:
        no maps: {}
        Bučánek's maps: {sigma_b: plain_maps.nc, plain: true}
        our maps: {b: B.nc, sigma_b: maps.nc}
      fields: [t, wind]
      output: our-figures
  - compare:  # his figure 6
      b: plain.nc
      background: ensemble/synthetic_2024060100_m000.grib2
      obs: [{variable: t, lat: 50.08, lon: 14.42, pressure_hpa: 500, innovation: 1, error: 1}]
      experiments:
        ramp in vorticity: {sigma_b: ramp_vo.nc, plain: true}
        ramp in t_u: {sigma_b: ramp_t.nc, plain: true}
      fields: [t, wind]
      outline: box.nc
      name: ramps
      output: figures
  # His figures 7 to 9 score weeks of real forecasts; the recipes verification and verification-rain draw their kind.
  - collect:  # under Bučánek's numbers
      output: paper
      named:
        figure_1: figures/scaling_factor.png
        figure_2: figures/scaling_factor_series.png
        figures_3_to_5: figures/experiments.png
        figure_6: figures/ramps.png
