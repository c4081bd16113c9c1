version: 1
title: Maps of sigma_b from the real ERA5 ensemble
steps:
  - sigmab: {inputs: "data:era5-eda-global", region: [75, -60, 21, 45], output: atlantic.nc, plain: true}
  - draw_maps: {maps: atlantic.nc, output: atlantic-figures, pressure_hpa: 850, places: {Prague: [50.08, 14.42]}}
  - sigmab: {inputs: "data:era5-eda-global", region: [75, -60, 21, 45], output: filtered.nc, leave_out: false}
  - draw_maps: {maps: filtered.nc, output: filtered-figures, pressure_hpa: 850, places: {Prague: [50.08, 14.42]}}
  - estimate: {inputs: "data:era5-eda-brazil", output: B.nc}
  - sigmab: {inputs: "data:era5-eda-brazil", b: B.nc, output: brazil.nc, leave_out: false}
  - draw_maps: {maps: brazil.nc, output: brazil-figures, places: {São Paulo: [-23.55, -46.63]}}
