site_name: openneq
exclude_docs: "*.py*"
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/api/signatures.py]
            filters: public
            inherited_members: true
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_source: false
nav:
  - index.md
  - Tutorial: tutorial.md
  - How-to:
      [auto.md, umbrella.md, binding.md, forces.md, membranes.md, surfaces.md, planning.md, clusters.md, outside-formats.md]
  - Reference:
      - study-file.md
      - protocols.md
      - analysis.md
      - verdicts.md
      - findings.md
      - report.md
      - systems.md
      - methods.md
      - file-format.md
      - glossary.md
      - architecture.md
      - API:
          - Overview: api.md
          - api/openneq.md
          - api/cvs.md
          - api/restraints.md
          - api/analysis.md
          - api/report.md
          - api/typing.md
  - Evidence: [validation.md, calibration.md, reproductions.md, benchmarks.md]
