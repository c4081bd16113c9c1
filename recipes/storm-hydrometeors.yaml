version: 1
title: Vertical velocity and rain water, from a WRF ensemble
note: WRF ensemble of one storm, with seeded errors.
tidy: true
steps:
  - say: >-
      Vertical velocity and rain water join the end of the balance chain, with rain and clear air apart. In both,
      divergence explains most of the vertical velocity, as continuity asks.
  - estimate: {inputs: "data:storm/ensemble", output: B.nc, classes: rain, variables: "wind,t,q,sp,wz,rwmr"}
  - report:
      inputs: {rain: B.rain.nc, clear air: B.clear.nc}
      only: sigma_b,length_scale,explained_variance
      output: report
  - say: >-
      One observation in a band of rain finds the air moister than the forecast has it. With the B of rain, the
      column becomes warmer and rises, and more rain falls beneath. With that of clear air, little else changes.
  - compare:
      b: B.rain.nc
      background: "data:storm/background.grib2"
      obs:
        - {variable: q, lat: 35.58, lon: -79.85, pressure_hpa: 600, innovation: 0.0005, error: 0.0003}
      experiments:
        rain's B: {}
        clear air's B: {b: B.clear.nc}
      fields: [q, wz, t, rwmr]
      view: section
      name: one_observation
      output: figures
