"""One parser per family of instrument files. Each gives traces; none judges them."""
