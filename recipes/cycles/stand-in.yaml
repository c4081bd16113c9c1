# A cycle of the built-in synthetic model. Copy it to begin your own.
version: 1
title: Perturbed analyses, cycled with a synthetic stand-in for a model
start: 2024-06-01T00:00
cycles: 8
hours: 6
method: eda
members: 8
model: stand-in
background: stand-in

# A twin experiment: the model also runs a truth, and soundings are made of it.
truth: drawn
simulate_obs:
  stations: 40

# The first analyses use a prescribed B, and the later ones the running B of the members.
prescribe:
  sigma: wind=2,t=1
own_b_after: 3
half_life: 0.25
estimate:
  rim: 0
keep: 2
