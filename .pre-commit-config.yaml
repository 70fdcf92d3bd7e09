# The hooks use the tools of the active environment, as CI does:
#   pip install -e ".[dev]" && pre-commit install
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
        require_serial: true
      - id: mypy
        name: mypy
        entry: mypy jaxccr
        language: system
        files: ^(jaxccr/.*\.pyi?|pyproject\.toml)$
        pass_filenames: false
