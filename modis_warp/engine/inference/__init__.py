"""Ways to learn a model's unknowns. Each drives any warp with any process."""

from modis_warp.engine.inference.hamiltonian import HamiltonianMonteCarlo
from modis_warp.engine.inference.maximum_likelihood import MaximumLikelihood
from modis_warp.engine.inference.method import Inference, Posterior
from modis_warp.engine.inference.variational import VariationalBayes

__all__ = ["HamiltonianMonteCarlo", "Inference", "MaximumLikelihood", "Posterior", "VariationalBayes"]
