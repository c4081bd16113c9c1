version: 1
title: Verification of two synthetic experiments, the second with 15% smaller errors
steps:
  - synthetic: {output: truth, nx: 48, ny: 40, levels: 8, members: 1, dates: 12, error_scale: 0}
  - synthetic: {output: control, nx: 48, ny: 40, levels: 8, members: 1, dates: 12, seed: 1}
  - synthetic: {output: trial, nx: 48, ny: 40, levels: 8, members: 1, dates: 12, seed: 2, error_scale: 0.85}
  - simulate_obs: {truth: truth, stations: 30, output: soundings.csv}
  - verify: {experiments: {control: control, trial: trial}, obs: soundings.csv, output: against_soundings}
  - verify: {experiments: {control: control, trial: trial}, reference: truth, output: against_analyses}
