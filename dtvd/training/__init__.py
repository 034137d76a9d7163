"""Labels, fitting and evaluation of the valve-closure model."""
