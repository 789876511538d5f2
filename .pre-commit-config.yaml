# The tools come from the development environment, so that they match those of .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^openneq/.*\.py$
        pass_filenames: false
      - id: layers
        name: layers
        entry: lint-imports
        language: system
        files: ^openneq/.*\.py$
        pass_filenames: false
