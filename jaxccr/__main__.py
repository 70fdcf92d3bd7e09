"""`python -m jaxccr`."""

from jaxccr.cli import main

main()
