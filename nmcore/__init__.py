"""Learn λ, K and Σ of a quantum simulator from measurement counts."""
