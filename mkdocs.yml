site_name: gridmarket
site_description: Locational marginal prices, congestion and the value of projects on real networks
strict: true
use_directory_urls: false
extra_css: [site.css]
hooks: [tools/docs_hooks.py]

theme:
  name: readthedocs
  highlightjs: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false

not_in_nav: /cases/*/README.md

nav:
  - index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - guides/index.md
      - guides/matpower-lmps.md
      - guides/ieee-limits.md
      - guides/copper-plate.md
      - guides/year.md
      - guides/outage.md
      - guides/value-a-line.md
      - guides/data-centre.md
      - guides/n-1.md
      - guides/excel.md
      - guides/other-tools.md
      - guides/infeasible-or-slow.md
  - Concepts:
      - prices.md
      - mathematics.md
      - glossary.md
      - validation.md
      - architecture.md
  - Reference:
      - cli.md
      - api.md
      - functions.md
      - formats.md
      - readers.md
      - projects.md
      - results.md
      - long-runs.md
      - studies.md
      - scenarios.md
      - reports.md
      - plugins.md
      - cases/README.md
