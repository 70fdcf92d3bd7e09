"""`jaxccr bench`: the time, memory and error of fixed cases on JAX's device."""
