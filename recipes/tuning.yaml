version: 1
title: Tuning REDNMC and SIGMAO_COEF after Desroziers, as Bučánek does, on synthetic errors of known size
tidy: true
steps:
  # The background's errors are 1.7 times those that B is made from, and the observations' are as stated.
  # So the right values are 1.7 and 1.
  - synthetic: {output: ensemble, nx: 72, ny: 60, levels: 5, members: 8, dates: 2}
  - synthetic: {output: truth, nx: 72, ny: 60, levels: 5, members: 1, dates: 1, error_scale: 0}
  - synthetic: {output: guess, nx: 72, ny: 60, levels: 5, members: 1, dates: 1, error_scale: 1.7, seed: 1}
  - estimate: {inputs: ensemble, output: B.nc}
  - simulate_obs: {truth: truth, stations: 300, output: observations.csv}
  # Start from wrong values. Each round of analyse and tune comes nearer to the right ones.
  - analyse: {b: B.nc, background: guess, obs: observations.csv, rednmc: 1, sigmao_coef: 1.5,
              output: untuned.grib2, feedback: untuned_feedback.csv}
  - tune: {feedback: untuned_feedback.csv, output: untuned_errors.csv}
  # From the right values, tune gives them back.
  - analyse: {b: B.nc, background: guess, obs: observations.csv, rednmc: 1.7, sigmao_coef: 1,
              output: tuned.grib2, feedback: tuned_feedback.csv}
  - tune: {feedback: tuned_feedback.csv, output: tuned_errors.csv}
  - verify: {experiments: {untuned: untuned.grib2, tuned: tuned.grib2}, reference: truth, output: figures}
