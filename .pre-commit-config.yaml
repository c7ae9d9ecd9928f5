# `make hooks` installs these. They use the tools in .venv, or else those on the PATH, and need no network.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: sh -c 'PATH=".venv/bin:$PATH" exec ruff check "$@"' --
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: sh -c 'PATH=".venv/bin:$PATH" exec ruff format "$@"' --
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: sh -c 'PATH=".venv/bin:$PATH" exec mypy'
        language: system
        files: ^modis_warp/.*\.py$
        pass_filenames: false
      - id: layers
        name: import-linter
        entry: sh -c 'PATH=".venv/bin:$PATH" exec lint-imports'
        language: system
        files: ^modis_warp/.*\.py$
        pass_filenames: false
      - id: no-rasters
        name: no satellite data
        entry: Satellite data do not belong in the repository. See data/README.md.
        language: fail
        files: (?i)\.(hdf|h5|nc4?|tiff?|jp2)$
        exclude: ^tests/ingest/released/
