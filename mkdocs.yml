site_name: socml
strict: true
use_directory_urls: false # So that the site opens from disk.
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation:
  anchors: warn
  absolute_links: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/compare.md
      - tutorials/bms-export.md
      - tutorials/firmware.md
  - Your logs:
      - your-data.md
      - commands.md
      - pitfalls.md
  - In the lab:
      - choosing.md
      - searching.md
      - mlflow-and-saved-models.md
  - In the field:
      - no-labels.md
      - in-service.md
      - forecast.md
      - firmware.md
      - fleets.md
  - Reference:
      - socestimator.md
      - benchmarks.md
      - api.md
      - data.md
      - changelog.md
      - contributing.md
  - The papers:
      - papers/lipu.md
      - papers/lai.md
      - papers/ting.md
      - papers/rozaqi.md
      - papers/kim.md
