site_name: jaxdtaf
site_description: Radar and sonar codes with proven sidelobe levels over a continuous Doppler interval
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false  # so that the site opens from a folder, with no server
validation:
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            filters: ["!^_", "^__call__$"]
            docstring_options: {warnings: false}
nav:
  - index.md
  - Learn:
      - guide.md
      - conventions.md
  - Do a job:
      - methods.md
      - specification.md
      - constraints.md
      - sets.md
      - trains.md
      - receiver.md
      - filters.md
      - pulses.md
      - transmitter.md
      - data-sheets.md
      - waveforms.md
      - measuring.md
      - bench.md
      - corners.md
      - sonar.md
      - differentiation.md
      - srocr.md
      - plots.md
      - detection.md
      - studies.md
  - Look up:
      - interface.md
      - files.md
      - result-files.md
      - refusals.md
      - results.md
      - reference.md
  - For maintainers:
      - architecture.md
      - search-internals.md
      - proof-internals.md
