"""Where each parameter stands in its vector. Outside the kernels, no other code knows a parameter's place."""
