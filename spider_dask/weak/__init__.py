"""The weak form: weights, stencils and the kernel. Numbers in, integrals out."""
