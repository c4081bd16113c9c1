"""The covariance model B and its algebra."""
