"""Samples for our estimator: tapered at the domain's edge and at those of masks, in float32."""
