"""The measurement lab: the Sampler protocol, parameter studies, and jobs on other machines."""
