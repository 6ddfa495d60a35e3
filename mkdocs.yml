site_name: trfcore
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/site_hooks.py]
watch: [README.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            filters: ["!^_"]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Learning:
      - tutorial.md
      - worked-example.md
      - from-catref-or-pytrf.md
      - upgrading.md
  - Making a frame:
      - real-products.md
      - downloading.md
      - running.md
      - cluster.md
      - updating.md
      - epoch-frames.md
  - Using a frame:
      - assessment.md
      - deformation.md
      - series.md
      - simulation.md
      - vlbi-four-ways.md
  - Methods:
      - Conventions and stages: methods.md
      - methods/ingestion.md
      - methods/parameters.md
      - methods/centres.md
      - methods/stacking.md
      - methods/datum.md
      - methods/errors.md
      - methods/station-series.md
      - methods/techniques.md
      - measurements.md
      - glossary.md
      - bibliography.md
  - Reference:
      - configuration.md
      - inputs.md
      - tables.md
      - producers.md
      - results.md
      - python.md
  - Maintaining:
      - architecture.md
      - contributing.md
