version: 1
title: Large scales from a host after Guidard, on synthetic ensembles whose errors are independent
steps:
  - synthetic: {output: local, nx: 96, ny: 80, levels: 6, members: 6, dates: 4}
  - synthetic: {output: host, nx: 64, ny: 56, spacing_km: 17, levels: 6, members: 6, dates: 4, seed: 1, error_scale: 0.8}
  - synthetic: {output: host_guess, nx: 64, ny: 56, spacing_km: 17, levels: 6, members: 1, dates: 4, seed: 2}
  - estimate: {inputs: local, output: B.nc, plain: true}
  - estimate: {inputs: host, onto: B.nc, output: V_full.nc, plain: true}
  - estimate: {inputs: host, onto: B.nc, truncation: 4, paired: local, output: V.nc, plain: true}
  - estimate: {inputs: local, output: our_B.nc}
  - estimate: {inputs: host, onto: B.nc, truncation: 4, output: our_V.nc}
  - report: {inputs: {background: B.nc, host: V_full.nc, truncated host: V.nc, background (ours): our_B.nc},
             output: report}
  - report: {inputs: {background: B.nc, host: V_full.nc, truncated host: V.nc},
             only: [sigma_b, length_scale, spectrum], fields: t, vertical: level, output: temperature}
  - host_innovation:  # his figure 4
      {b: B.nc, background: local/*m000*, large_scale: host/*m000*, host_background: host_guess, truncation: 4, output: figures}
  - simulate_obs: {truth: local/synthetic_2024060100_m001.grib2, stations: 10, output: observations.csv}
  - compare:
      b: B.nc
      background: local/synthetic_2024060100_m000.grib2
      obs: observations.csv
      experiments:
        without Jk: {}
        with Jk: {large_scale: host/synthetic_2024060100_m000.grib2, v: V.nc}
        with Jk (ours): {b: our_B.nc, large_scale: host/synthetic_2024060100_m000.grib2, v: our_V.nc}
        blended: {large_scale: host/synthetic_2024060100_m000.grib2, v: V.nc, blend: true}
      fields: [t, u]
      output: figures
  - compare:  # his figure 5
      b: B.nc
      background: local/synthetic_2024060100_m000.grib2
      obs: observations.csv
      experiments:
        without Jk: {}
        with Jk: {large_scale: host/synthetic_2024060100_m000.grib2, v: V.nc}
      view: isolines
      name: isolines
      output: figures
  - collect:  # under Guidard's numbers
      output: paper
      named:
        figure_1: temperature/sigma_b.png
        figure_2: temperature/length_scale.png
        figure_3: temperature/spectrum.png
        figure_4: figures/host_innovation.png
        figure_5: figures/isolines.png
